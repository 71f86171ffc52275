"""The names of Zarr's metadata files."""

NODE_3 = "zarr.json"
"""All that Zarr 3 says of an array or a group."""

ARRAY_2, GROUP_2, ATTRS_2, CONSOLIDATED_2 = ".zarray", ".zgroup", ".zattrs", ".zmetadata"

NODES = (NODE_3, GROUP_2, ARRAY_2)
"""A folder with one of these is an array or a group."""

STORES = (NODE_3, CONSOLIDATED_2, GROUP_2, ARRAY_2)
"""A folder with one of these can be opened. The likeliest come first, for a server's sake."""

WATCHED = (NODE_3, CONSOLIDATED_2, ATTRS_2)
"""Those that are checked for changes where a store cannot be listed."""

METADATA = (*STORES, ATTRS_2)
