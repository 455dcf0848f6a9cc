"""The one reader of users' tables: CSV, workbooks, GeoJSON, KML and data frames."""

from intercell.scenario.tables.formats import open_table
from intercell.scenario.tables.header import Wanted
from intercell.scenario.tables.table import Column, Table

__all__ = ["Column", "Table", "Wanted", "open_table"]
