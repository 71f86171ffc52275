# MISR Level 2 land surface product: directional hemispherical reflectance in one granule.
#
#     gpuscan scan --config configs/misr-l2-land.yaml GRANULE.hdf -o flags.zarr
#
# Written from the product's published layout and tested on files made to it; no original file was
# tried. `gpuscan info GRANULE` shows the names in yours. HDF-EOS needs the hdf4 extra.
# Any flag of `gpuscan scan` may be a key here, and a flag on the command line wins.

# For the netCDF edition, see misr-l2-land-netcdf.yaml.
var: LandDHR

# Bytes 0 to 252 are reflectance; 253, 254 and 255 mean fill, underflow and overflow.
valid_range: [0, 252]

# A granule has no time axis, so each block of 32 x 32 pixels is judged as one series, separately
# for each of the orbit's SOM blocks and each band.
block: {XDim: 32, YDim: 32}
