"""A run without end, and the page that shows and steers it.

The channel server's process holds `show`, `segment`, `preparation` and `page_process`. The page's
process holds `server` and the rest, and it alone imports Bokeh. They share `state`.
"""
