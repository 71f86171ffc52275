# ISCCP H-series, monthly means (ISCCP-Basic HGM): total cloud amount on the 1-degree grid.
#
#     gpuscan scan --config configs/isccp-hgm.yaml 'hgm/ISCCP-Basic.HGM.*.nc' -o flags.zarr
#
# Written from the product's header and tested on files made to it; no original file was tried.
# Any flag of `gpuscan scan` may be a key here, and a flag on the command line wins.

# One file per month, in any order. A relative path here starts at this file's folder.
# inputs: hgm/ISCCP-Basic.HGM.*.nc
# output: isccp_flags.zarr
# map: isccp_flags.png

# Stored as int16 in steps of 0.1%. The files declare their packing, their fill (32767) and their
# valid range, and all three are applied. Use cldamt_types for a map of each of 18 cloud types.
var: cldamt
dim: time

# To judge one period or region only:
# sel: {time: 1984:2001, lat: 0:70}

# To see whether the precision changed with the satellites, judge five years at a time:
# by: 60
