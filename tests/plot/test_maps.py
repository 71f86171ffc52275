"""The maps, judged by the colours that come out at known places."""

import tracemalloc
from xml.etree import ElementTree

import cartopy.crs as ccrs
import dask.array
import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy import ndimage

import gpuscan
from gpuscan import Flag, InputError, plot
from gpuscan.plot._atlas import save_map
from gpuscan.plot._coastlines import coast_in_degrees
from gpuscan.plot._overview import make_overview
from gpuscan.plot._scales import FLAG_COLOURS
from gpuscan.plot._sheet import make_sheet
from tests.plot.grids import GLOBE, NAMES, ODD, grid, reduced_gaussian, result_of, tripolar

ROUNDED, RESOLVED = (FLAG_COLOURS[flag].lower() for flag in (Flag.rounded, Flag.resolved))


def colours_at(ax, *places, crs=None):
    """The commonest colour drawn around each (lon, lat)."""
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    found = []
    for lon, lat in places:
        if hasattr(ax, "projection"):
            point = ax.projection.transform_point(lon, lat, ccrs.PlateCarree())
        elif crs:
            point = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
        else:
            point = (lon - ax.get_xlim()[0]) % 360 + ax.get_xlim()[0], lat
        x, y = ax.transData.transform(point).astype(int)
        colours, counts = np.unique(
            picture[y - 3 : y + 4, x - 3 : x + 4].reshape(-1, 4), axis=0, return_counts=True
        )
        found.append(to_hex(colours[counts.argmax()] / 255))
    return found


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def beside_centre(case):
    """A place in the disc that is clear of a map's edge at 180°."""
    lon, lat = case.inside
    return (lon + 2 if lon == 180 else lon), lat


@pytest.mark.parametrize("name", NAMES)
def test_a_rounded_patch_is_drawn_where_it_is_on_earth(name):
    case = grid(name)
    ax = plot.flag_map(case.result)
    assert colours_at(ax, beside_centre(case), case.outside) == [ROUNDED, RESOLVED]


@pytest.mark.parametrize("name", ["0..360", "date line", "lambert", "stations"])
def test_maps_go_on_the_users_cartopy_axes(name):
    case = grid(name)
    ax = pyplot.figure(dpi=150).add_subplot(projection=ccrs.Robinson(central_longitude=-120))
    assert plot.flag_map(case.result, ax=ax) is ax
    assert colours_at(ax, case.inside, case.outside) == [ROUNDED, RESOLVED]


def test_a_projected_grid_goes_on_plain_axes():
    case, (_, ax) = grid("lambert"), pyplot.subplots()
    plot.flag_map(case.result, ax=ax)
    crs = pyproj.CRS.from_cf(case.result.crs.attrs)
    assert colours_at(ax, case.inside, case.outside, crs=crs) == [ROUNDED, RESOLVED]
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize("draw", [plot.flag_map, plot.margin_map])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_key_fits_in_the_users_figure(draw, layout):
    figure, ax = pyplot.subplots(figsize=(7, 3.5), layout=layout)
    draw(ODD["no coordinates"](), ax=ax)
    figure.canvas.draw()
    assert ax.get_tightbbox().y0 >= 0


def test_a_region_across_the_date_line_is_drawn_in_one_piece():
    assert plot.flag_map(grid("date line").result).axis() == (140, 240, -30, 30)


def test_coastlines_pass_through_known_capes():
    (coast,) = plot.flag_map(grid("0..360").result).lines
    gap = lambda *place: np.nanmin(np.hypot(*(coast.get_xydata() - place).T))  # noqa: E731
    assert gap(20.0, -34.8) < 0.5  # Agulhas
    assert gap(-17.5, 14.7) < 0.5  # Cap-Vert
    assert gap(-40, 25) > 10


def test_far_coastlines_are_not_handed_to_matplotlib():
    ax = Figure().subplots()
    ax.axis((0, 6, 38, 50))
    coast_in_degrees(ax, shaded=False)
    lifted = np.isnan(ax.lines[0].get_xdata())
    assert 0 < lifted.sum() < lifted.size / 4
    assert not (lifted[1:] & lifted[:-1]).any()


def test_the_legend_counts_each_flag():
    result = ODD["unfinished"]()
    expected = ["rounded (150)", "resolved (5,610)", "not scanned (4,608)"]
    assert legend_of(plot.flag_map(result)) == expected
    assert legend_of(plot.flag_map(result.where(result.flag < 255))) == expected


def test_the_margin_is_white_at_zero_however_lopsided_its_range():
    result = result_of(np.ones((2, 3)), coords={"lat": [-40, -38], "lon": [-130, -128, -126]})
    result["margin"][:] = [-2, 0, 5000]
    ax = plot.margin_map(result)
    below, zero, above = (
        bytes.fromhex(colour[1:])
        for colour in colours_at(ax, *((x, -40) for x in result.lon.values))
    )
    assert min(zero) > 240
    assert below[2] > below[0]
    assert above[0] > 2 * above[2]
    low, high = ax.child_axes[0].get_xlim()
    assert -low == high >= 5000


def test_two_maps_share_a_scale_and_one_colour_bar():
    coords = {"lat": [-40, -38], "lon": [-130, -128]}
    figure, (left, right, holder) = pyplot.subplots(1, 3, width_ratios=[9, 9, 1])
    style = {"vmin": 0, "vmax": 100, "cmap": "viridis"}
    for ax, far, key in (left, 5000, {"add_colorbar": False}), (right, -7, {"cbar_ax": holder}):
        result = result_of(np.ones((2, 2)), coords=coords)
        result["margin"][:] = [100, far]
        plot.margin_map(result, ax=ax, title="$x$", **style, **key)
        assert (ax.get_title(), ax.child_axes) == ("$x$", [])
    places = (-130, -40), (-128, -40)
    assert colours_at(left, *places) + colours_at(right, *places) == ["#fde724"] * 3 + ["#440154"]
    for bar in holder, figure.colorbar(left.images[0]).ax:
        assert bar.get_ylim() == pytest.approx((0, 100))
    with pytest.raises(InputError, match="vmin must be below vmax"):
        plot.margin_map(result, vmin=3, vmax=1)


def test_a_value_keeps_its_colour_under_lopsided_limits():
    result = result_of(np.ones((2, 2)), coords={"lat": [-40, -38], "lon": [-130, -128]})
    result["margin"][:] = [0, 50]
    (zero,) = colours_at(plot.margin_map(result, vmin=-3, vmax=1000), (-130, -40))
    assert min(bytes.fromhex(zero[1:])) > 240


def test_flags_take_the_users_colours():
    case = grid("0..360")
    ax = plot.flag_map(case.result, cmap=["white", "red"], add_legend=False)
    assert colours_at(ax, case.inside, case.outside) == ["#ff0000", "#ffffff"]
    assert ax.get_legend() is None


def test_a_small_maps_title_keeps_the_variables_name():
    _, ax = pyplot.subplots(figsize=(2, 2))
    title = "Test for excessive rounding: Near-Surface Maximum Daily Air Temperature"
    plot.flag_map(grid("date line").result.assign_attrs(title=title), ax=ax)
    assert ax.get_title().startswith("tas: Near-Surface")


def test_a_projection_on_plain_axes_is_labelled_in_degrees_where_they_are():
    case, (_, ax) = grid("lambert"), pyplot.subplots()
    plot.flag_map(case.result, ax=ax)
    to_degrees = pyproj.Transformer.from_crs(case.result.crs.attrs["crs_wkt"], 4326, always_xy=True)
    west = [-float(tick.get_text().removesuffix("°W")) for tick in ax.get_xticklabels()]
    north = [float(tick.get_text().removesuffix("°N")) for tick in ax.get_yticklabels()]
    assert min(len(west), len(north)) >= 2
    bottom, left = ([end[0]] for end in (ax.get_ylim(), ax.get_xlim()))
    lon, _ = to_degrees.transform(ax.get_xticks(), bottom * len(west))
    _, lat = to_degrees.transform(left * len(north), ax.get_yticks())
    np.testing.assert_allclose([*lon, *lat], west + north, atol=0.01)


def test_a_coarsened_tripolar_grid_has_no_hole_at_its_fold():
    lon, lat = tripolar()
    coords = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    sheet = make_sheet(make_overview(result_of(0 * lon, ("y", "x"), coords), (30, 60)))
    assert (sheet.cells[sheet.y[1:] > 70] >= 0).all()


@pytest.mark.parametrize("block", [8, 32, 500])
def test_blocks_of_a_reduced_gaussian_grid_cover_their_points(block):
    lon, lat = reduced_gaussian()
    coords = {"lon": ("values", lon), "lat": ("values", lat)}
    data = xr.DataArray(0 * lon, coords, "values")
    result = gpuscan.scan(data, block={"values": block}, min_samples=2)
    view = make_overview(result, (100, 100))
    sheet = make_sheet(view)
    column = np.searchsorted(sheet.x[1:-1], (lon + 180) % 360 - 180)
    shown = view.pixel[sheet.cells[np.searchsorted(sheet.y[1:-1], lat), column]]
    assert np.mean(shown == np.arange(lon.size) // block) > 0.85


def test_layers_are_pooled_with_a_note():
    ax = plot.flag_map(ODD["layers"]())
    assert "3 layers of level and 2 layers of type" in ax.texts[0].get_text()
    partly, resolved = colours_at(ax, (3, 2), (1, 1))
    assert resolved == RESOLVED
    assert partly == to_hex(ax.get_legend().legend_handles[1].get_facecolor())
    assert legend_of(ax)[1] == "rounded in 10–50% of a cell"


@pytest.mark.parametrize("name", ODD)
def test_any_shape_of_result_is_saved_with_its_flags_in_sight(name, tmp_path):
    result = ODD[name]()
    save_map(result, tmp_path / "map.png")
    picture = np.rint(imread(tmp_path / "map.png")[..., :3] * 255)
    commonest = Flag(np.bincount(result.flag.values.ravel()).argmax())
    colour = list(bytes.fromhex(FLAG_COLOURS[commonest][1:]))
    patches, _ = ndimage.label((picture == colour).all(axis=-1))
    assert (np.bincount(patches.ravel())[1:] > 50).sum() >= 2  # one is in the legend


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("chunks", [None, {"level": 1, "lat": 7, "lon": 11}])
def test_coarse_cells_hold_the_worst_of_their_pixels(chunks):
    rng = np.random.default_rng(0)
    coords = {"level": [1, 2], "lat": np.arange(20.0), "lon": np.arange(30.0)}
    result = result_of(np.zeros((2, 20, 30)), coords=coords)
    result["margin"][:] = rng.normal(-2, size=(2, 20, 30))
    result["flag"][:] = result.margin > 0
    view = make_overview(result.chunk(chunks) if chunks else result, (7, 10))
    blocks = result.coarsen(lat=3, lon=3, boundary="pad")
    np.testing.assert_array_equal(
        view.figures["margin"], blocks.max().margin.max("level").data.flat
    )
    np.testing.assert_array_equal(view.rounded, blocks.sum().flag.sum("level").data.flat)
    np.testing.assert_array_equal(result.margin.values.flat[view.pixel], view.figures["margin"])


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("name", ["transposed", "curvilinear", "lambert", "mesh"])
def test_each_cell_has_the_place_of_its_worst_pixel(name):
    case = grid(name)
    view = make_overview(case.result, (20, 20))
    expected = case.lon.flat[view.pixel], case.lat.flat[view.pixel]
    np.testing.assert_allclose(view.places(), expected)


def test_a_large_result_is_never_loaded_and_its_one_rounded_pixel_shows():
    shape = 4000, 8000
    flag = dask.array.zeros(shape, dtype=np.uint8, chunks=1000)
    flag[1234, 5678] = 1
    coords = {"lat": np.linspace(-89, 89, shape[0]), "lon": np.linspace(-179, 179, shape[1])}
    flag = xr.DataArray(flag, coords)
    tracemalloc.start()
    view = make_overview(xr.Dataset({"flag": flag, "margin": flag * 9.0 - 1}), (200, 400))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9 * flag.size / 3
    assert view.pixel[view.rounded > 0].tolist() == [1234 * 8000 + 5678]


def test_a_lazy_scan_is_mapped():
    data = xr.DataArray(np.random.default_rng(0).normal(size=(50, 2, 3)), dims=["time", "y", "x"])
    ax = plot.flag_map(gpuscan.scan(data.round().chunk(x=1), engine="numpy"))
    assert legend_of(ax) == ["rounded (6)", "resolved (0)"]


def test_names_stay_text(tmp_path):
    text = r"cost in $\frac$ <b>"
    result = result_of([0, 1], coords={text: ["$a^$", "b"]}).assign_attrs(title=text)
    with pyplot.rc_context({"svg.fonttype": "none"}):
        save_map(result, tmp_path / "map.svg")
    texts = [node.text for node in ElementTree.parse(tmp_path / "map.svg").iter()]
    assert texts.count(text) == 3  # the axis of each map
    assert f"tas: {text}" in texts
    assert "$a^$" in texts


def test_coordinates_that_only_have_the_names_of_degrees_are_not_mapped():
    result = result_of(np.eye(2), coords={"lat": [0, 512], "lon": [0, 512]})
    ax = plot.flag_map(result)
    assert (ax.get_xlabel(), len(ax.lines)) == ("lon", 0)


def test_what_cannot_be_drawn_is_refused(tmp_path):
    result = result_of(np.zeros((72, 144)), coords=GLOBE)
    with pytest.raises(InputError, match="pass the whole result"):
        plot.flag_map(result.flag)
    with pytest.raises(InputError, match="no pixels"):
        plot.margin_map(result.sel(lat=slice(50, 40)))
    with pytest.raises(InputError, match="Cannot write"):
        save_map(result, tmp_path / "absent" / "map.png")
    save_map(result.sel(lat=slice(50, 40)), tmp_path / "empty.png")
    assert [path.name for path in tmp_path.iterdir()] == ["empty.png"]


def test_windows_are_named_when_their_dates_are_lazy(tmp_path):
    result = result_of(np.eye(2), coords={"x": [0, 1], "window": [1990, 1991]})
    starts = xr.date_range("1990", periods=2, freq="YS", calendar="noleap")
    with pyplot.rc_context({"svg.fonttype": "none"}):
        save_map(result.assign_coords(start=("window", starts)).chunk(), tmp_path / "map.svg")
    assert "1991" in [node.text for node in ElementTree.parse(tmp_path / "map.svg").iter()]
