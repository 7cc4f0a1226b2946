"""Prophesee's RAW and DAT files, and the EVT encodings."""
