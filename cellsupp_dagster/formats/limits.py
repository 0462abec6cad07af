"""What the product refuses to read. docs/files.md states these; the spec's own limits are in spec/document.py."""

MAX_DIMENSIONS = 20
MAX_DEPTH = 30  # levels of a hierarchy below its total
MAX_CELLS = 20_000_000  # non-empty cells, totals included
MAX_ROWS = 200_000_000
MAX_COLUMNS = 16_384  # as many as Excel has
EXCEL_ROWS = 1 << 20
MAX_SHEET_FIELDS = 50_000_000  # of one sheet of a workbook
MAX_BYTES = 8 << 30  # a text file, or the columns read from a Parquet file, unpacked
MAX_WORKBOOK_BYTES = 1 << 30  # a workbook, unpacked
MAX_PACKING = 200  # how many times its own size a workbook or a gzip file may unpack to, beyond SMALL_BYTES
SMALL_BYTES = 32 << 20
MAX_LINE_BYTES = 1 << 20
MAX_TITLE_ROWS = 200  # above the header, unless input.header_row says where it is
