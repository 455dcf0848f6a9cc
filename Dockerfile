ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}
ARG EXTRAS=""
ENV HOME=/tmp MPLCONFIGDIR=/var/cache/matplotlib PYTHONUNBUFFERED=1 PYTHONUTF8=1 \
    PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore

# Dependencies first, so that a change to the source rebuilds in seconds. Their test suites only
# take room, and Matplotlib's font cache would otherwise be built in every run. The newest Python
# gets no h5py.
COPY pyproject.toml /src/
COPY docker/requirements.py /src/docker/
RUN python3 /src/docker/requirements.py /src/pyproject.toml "$EXTRAS" > /src/requirements.txt \
    && python3 -m pip install -r /src/requirements.txt \
    && cd "$(python3 -c 'import sysconfig; print(sysconfig.get_path("purelib"))')" \
    && find scipy matplotlib mpl_toolkits $(find . -maxdepth 1 -name h5py) \
        -type d -name tests -prune -exec rm -r {} + \
    && python3 -c 'import matplotlib.font_manager' \
    && chmod -R a+rwX "$MPLCONFIGDIR"

COPY . /src/
# COPY keeps a private checkout's modes, and any user must be able to read the entry point.
RUN python3 -m pip install --no-deps /src && chmod -R a+rX /src/docker

WORKDIR /project
ENTRYPOINT ["sh", "/src/docker/entrypoint.sh"]
CMD ["--help"]
