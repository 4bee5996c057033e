"""Problem files. table.py lists the formats; files.py is a leaf that any module may import."""
