# MISR Level 2 land surface product, netCDF edition: directional hemispherical reflectance.
#
#     gpuscan scan --config configs/misr-l2-land-netcdf.yaml GRANULE.nc -o flags.zarr
#
# Written from the product's published layout and tested on files made to it; no original file was
# tried. `gpuscan info GRANULE` shows the names in yours.
# Any flag of `gpuscan scan` may be a key here, and a flag on the command line wins.

# For the HDF-EOS edition, see misr-l2-land.yaml.
var: 1.1_KM_PRODUCTS/Directional_Hemispherical_Reflectance

# Bytes 0 to 252 are reflectance; 253, 254 and 255 mean fill, underflow and overflow.
valid_range: [0, 252]

# A granule has no time axis, so each block of 32 x 32 pixels is judged as one series, separately
# for each band.
block: {X_Dim: 32, Y_Dim: 32}
