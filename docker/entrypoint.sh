#!/bin/sh
# The only step with root's powers. Docker creates a missing results/ as root, and only root can hand
# it over; the emulator itself then runs as the owner of the project's folder.
set -eu

case "${INTERCELL_SCENARIO:-}" in
/* | ../*)
    if [ ! -e "$INTERCELL_SCENARIO" ]; then
        echo "intercell: INTERCELL_SCENARIO: containers see only the Compose file's folder;" \
            "put $INTERCELL_SCENARIO there and give its relative path" >&2
        exit 2
    fi
    ;;
esac

[ "$(id -u)" = 0 ] || exec intercell "$@"

uid=$(stat -c %u /project)
gid=$(stat -c %g /project)
results=/project/results
if [ "$uid" = 0 ]; then
    # The folder is root's, or rootless Docker shows it so. If only its owner can read it, stay that
    # owner, without any capability. Otherwise run as nobody, and share by the group.
    setpriv --reuid 65534 --regid "$gid" --clear-groups ls /project/. >/dev/null 2>&1 ||
        exec setpriv --bounding-set -all --inh-caps -all --no-new-privs intercell "$@"
    uid=65534
    umask 002
    if [ -w $results ]; then chgrp "$gid" $results && chmod g+rwx $results; fi
elif [ -w $results ] && [ "$(stat -c %u $results)" = 0 ]; then
    chown "$uid:$gid" $results
fi
exec setpriv --reuid "$uid" --regid "$gid" --clear-groups --no-new-privs intercell "$@"
