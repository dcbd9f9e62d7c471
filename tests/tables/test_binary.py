"""Files of each binary kind, made with the format's own library."""

import bz2
import gzip
import lzma
import struct
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from hilctl.errors import InputError
from hilctl.tables.binary import packed
from hilctl.tables.binary.octave import read_octave
from hilctl.tables.binary.unread import refuse_if_known
from hilctl.tables.frequency_response import read_response
from hilctl.tables.reading import Layout, Record, read_signal

TS, N = 0.002, 40
T = TS * np.arange(N)
FINE = TS / 2 * np.arange(2 * N)


def wave(t):
    return 1e-3 * np.sin(50 * t + 1)


Y = wave(T)
CSV = ("t,y\n" + "".join(f"{t:.17g},{y:.17g}\n" for t, y in zip(T, Y, strict=True))).encode()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reads(path, *columns, **layout):
    y = read_signal(path, "y", TS, 1, N, columns=list(columns), **layout)
    np.testing.assert_allclose(y[:, 0], Y, atol=1e-10)


def refuses(path, cause, *columns, **layout):
    with pytest.raises(InputError, match=cause):
        read_signal(path, "y", TS, 1, N, columns=list(columns), **layout)


def structs(*items):
    return np.array([tuple(item.values()) for item in items], [(key, object) for key in items[0]])


def save_7(variables):
    scipy.io.savemat("a.mat", variables, do_compression=True)


def save_7_3(variables):
    def write(group, name, value):
        if isinstance(value, str):
            group[name], kind = np.array([[ord(c)] for c in value], "u2"), "char"
        elif isinstance(value, dict):
            inner, kind = group.create_group(name), "struct"
            for key, member in value.items():
                write(inner, key, member)
        elif np.asarray(value).dtype.names:
            inner, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                places = [write(refs, str(len(refs)), member).ref for member in value[key]]
                inner[key] = np.array(places, h5py.ref_dtype)[:, None]
        else:
            group[name], kind = np.atleast_2d(value).T, "double"
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File("a.mat", "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            write(file, name, value)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


both_versions = pytest.mark.parametrize("save", [save_7, save_7_3])


@both_versions
def test_control_desk_with_two_rasters(save):
    x = structs({"Data": T, "Unit": "s"}, {"Data": 1e3 * FINE, "Unit": "ms"})
    y = structs(
        {"Name": "Out1", "Path": "Root/amp", "Data": T**2, "Unit": "V", "XIndex": 1},
        {"Name": "Out1", "Path": "Root/pos", "Data": 1e3 * wave(FINE), "Unit": "mm", "XIndex": 2},
    )
    save({"rec": {"X": x, "Y": y, "Description": {"Ts": 5.0}}})
    reads("a.mat", "Root/pos.Out1")
    refuses("a.mat", "Root/amp.Out1, Root/pos.Out1")


@both_versions
def test_one_recorded_signal_also_answers_to_its_place_and_number(save):
    save({"rec": {"X": {"Data": T, "Unit": "s"}, "Y": {"Name": "Position", "Data": Y}}})
    reads("a.mat")
    reads("a.mat", "rec.Y.Data", time="rec.X.Data")
    reads("a.mat", 2, time=1)
    save({"scope": {"time": T, "signals": {"values": Y, "label": "<pos>", "dimensions": 1}}})
    for name in ("pos", "values", 2 if save is save_7 else 1):  # 7.3 sorts its fields
        reads("a.mat", name)


@both_versions
def test_each_simulink_scope_has_its_own_time(save):
    signals = structs(
        {"values": FINE**2, "label": "volt"}, {"values": np.c_[FINE, wave(FINE)], "label": "x"}
    )
    slow = {"time": T, "signals": {"values": T**2, "label": "current"}}
    save({"tout": T, "slow": slow, "fast": {"time": FINE, "signals": signals}})
    reads("a.mat", "x2")


@both_versions
def test_a_dataset_saved_as_structures(save):
    def element(name, data, unit):
        return {"Name": name, "Values": {"Time": FINE, "Data": data, "DataInfo": {"Units": unit}}}

    save({"logs": structs(element("u", FINE**2, "V"), element("pos", 1e6 * wave(FINE), "um"))})
    reads("a.mat", "pos")


def test_picoscope_starts_before_its_trigger():
    t = TS / 2 * np.arange(-10, 2 * N)
    variables = {"Tstart": t[0], "Tinterval": TS / 2, "A": wave(t), "B": t + np.inf}
    scipy.io.savemat("scope.dat", variables, format="4", appendmat=False)
    reads("scope.dat", "A", start=0)
    refuses("scope.dat", "B is inf", "B", start=0)


def test_whose_period_a_scalar_is():
    for variables in [
        {"log": {"y": wave(FINE), "dt": TS / 2}, "Ts": 1.0},
        {"y": wave(FINE), "Fs": 2 / TS, "ctrl": {"Ts": 1.0}},
        {"y": wave(FINE), "settings": {"Ts": TS / 2}},
        {"y": Y, "ctrl": {"Ts": TS}},
        {"y": 1e3 * Y, "t": T, "Ts": 1.0, "y_unit": "mm"},
    ]:
        save_7(variables)
        reads("a.mat")
    for rest in ({"ctrl": {"Ts": 2 * TS}}, {"Ts": 2 * TS, "dt": TS}):
        save_7({"y": Y} | rest)
        refuses("a.mat", "Ts gives a period of 0.004 s")
        reads("a.mat", no_time=True)


def test_each_structure_has_its_own_time():
    save_7({"slow": {"t": T, "u": T**2}, "fast": {"t": FINE, "pos": wave(FINE)}})
    reads("a.mat", "pos")


def test_no_vector_is_taken_in_place_of_an_object():
    save_7_3({"t": T, "volt": Y, "y": 1.0})
    with h5py.File("a.mat", "r+") as file:
        file["y"].attrs.update(MATLAB_class=np.bytes_("timeseries"), MATLAB_object_decode=3)
    refuses("a.mat", r"y is a MATLAB object \(timeseries\).*save\(")
    reads("a.mat", "volt")


def test_hdf5_attributes():
    with h5py.File("a.h5", "w") as file:
        file.attrs["Sample Rate"] = "1 kHz"
        file["run/plain"], file["run/counts"] = 1e6 * wave(FINE), (Y - 1) / 4
        file["run/plain"].attrs["Units"] = np.bytes_("µm".encode())
        file["run/counts"].attrs.update(dt=np.float32(TS), scale_factor=4, add_offset=1)
        file["alias"] = h5py.SoftLink("/run/counts")
        file["run/loop"] = file["run"]
    for name in ("plain", "run/plain", "counts", "alias"):
        reads("a.h5", name)
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("log", data=np.rec.fromarrays([1e3 * T, 1e3 * Y], names="t,pos"))
        file["log"].attrs["units"] = ["ms", "mm"]
    reads("b.h5")


def test_hdf5_opens_nothing_else():
    with h5py.File("other.h5", "w") as file:
        file["y"] = Y
    Y.tofile("raw")
    with h5py.File("a.h5", "w") as file:
        file["t"], file["link"] = T, h5py.ExternalLink("other.h5", "/")
        file["soft"], file["good"] = h5py.SoftLink("/link/y"), Y
        file.create_dataset("raw", (N,), float, external=[("raw", 0, 8 * N)])
        layout = h5py.VirtualLayout((N,), float)
        layout[:] = h5py.VirtualSource("other.h5", "y", (N,))
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("blosc", (N,), float, compression=32001, allow_unknown_filter=True)
    reads("a.h5", "good")
    for name in ("link", "soft", "raw", "virtual"):
        refuses("a.h5", "another file", name)
    refuses("a.h5", "filter 32001", "blosc")


def octave(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "", "", ""])


def octave_matrix(name, matrix):
    rows = (" " + " ".join(map(repr, row)) for row in matrix.tolist())
    return octave(name, "matrix", f"# rows: {len(matrix)}", f"# columns: {matrix.shape[1]}", *rows)


def test_octave_text():
    content = (
        "# Created by Octave 9.2.0\n"
        + octave("t", "double_range", "# base, limit, increment", f"0 {FINE[-1]} {TS / 2}")
        + octave("log", "scalar struct", "# ndims: 2", " 1 1", "# length: 2")
        + octave_matrix("pos", 1e3 * wave(FINE)[None])
        + octave("unit", "sq_string", "# elements: 1", "# length: 2", "mm")
        + octave("gain", "complex scalar", "(1,2)")
    )
    Path("a.txt").write_text(content)
    reads("a.txt")
    Path("a.txt").write_text(content[:600] + "\n")
    refuses("a.txt", "pos does not hold")


@settings(max_examples=30, deadline=None)
@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=2, max_size=6))
def test_octave_matrices_by_rows_and_by_columns(rows):
    matrix = np.array(rows)
    flat = map(repr, matrix.ravel("F").tolist())
    by_columns = octave("b", "matrix", "# ndims: 2", f" {len(rows)} 3", *flat)
    tree = read_octave((octave_matrix("a", matrix) + by_columns).encode())
    assert (tree["a"] == matrix).all() and (tree["b"] == matrix).all()


def test_tdms():
    t = TS / 2 * np.arange(-10, 2 * N)
    stated = {"wf_increment": TS / 2, "wf_start_offset": t[0], "unit_string": "mm"}
    with nptdms.TdmsWriter("a.tdms") as writer:
        for part in np.array_split(1e3 * wave(t), 2):
            writer.write_segment([nptdms.ChannelObject("fast", "pos", part, stated)])
        writer.write_segment([nptdms.ChannelObject("slow", "pos", Y, {"wf_increment": 1.0})])
    reads("a.tdms", "fast/pos", start=0)
    reads("a.tdms", "slow/pos")
    Path("a.tdms").write_bytes(Path("a.tdms").read_bytes()[:-9])
    refuses("a.tdms", "cut short")


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf(version):
    asammdf = pytest.importorskip("asammdf")
    file = asammdf.MDF(version=version)
    file.append([asammdf.Signal(Y, T, name="volt", invalidation_bits=T[3] == T)])
    counts = asammdf.Signal(2e3 * wave(FINE), FINE, "mm", "pos", conversion={"a": 0.5, "b": 0})
    file.append([counts])
    path = file.save("a.mf4", compression=2)
    reads(path, "pos")
    if version > "4":
        refuses(path, "sample 3", "volt")


def test_parquet():
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    stamps = np.datetime64("2024-05-01", "ns") + np.arange(2 * N) * np.timedelta64(1, "ms")
    table = arrow.table(
        {"stamp": stamps, "pos": 1e3 * wave(FINE), "holes": [1, None, *[1] * (2 * N - 2)]}
    )
    schema = table.schema.set(1, table.field("pos").with_metadata({"unit": "mm"}))
    parquet.write_table(table.cast(schema), "a.parquet")
    reads("a.parquet", "pos")
    refuses("a.parquet", "sample 1", "holes")


def test_an_absent_extra_is_named(monkeypatch):
    for module, start, name in [
        ("asammdf", b"MDF     4.10", "mdf"),
        ("pyarrow.parquet", b"PAR1\x15", "parquet"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        Path("a").write_bytes(start)
        refuses("a", rf"hilctl\[{name}\]")


def zipped(data, names=("logs/a.csv", "__MACOSX/._a.csv")):
    with zipfile.ZipFile("made.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return Path("made.zip").read_bytes()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_tables(pack, monkeypatch):
    save_7({"t": T, "y": Y})
    for data in (Path("a.mat").read_bytes(), CSV):
        Path("a").write_bytes(pack(data)[:-30])
        refuses("a", "damaged")
        Path("a").write_bytes(pack(data))
        reads("a")
    monkeypatch.setattr(packed, "MAX_BYTES", len(CSV) - 1)
    refuses("a", "unpacked")


def test_a_zip_of_two_tables_is_refused():
    Path("a").write_bytes(zipped(CSV, ["a.csv", "b.csv"]))
    refuses("a", "a.csv, b.csv")


def test_stated_sizes_are_refused_before_anything_is_unpacked():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("y", (10**10,), float, chunks=(1000,))
    save_7({})
    element = zlib.compress(struct.pack("=2I", 14, 2 * 10**9))
    with Path("a.mat").open("ab") as file:
        file.write(struct.pack("=2I", 15, len(element)) + element)
    Path("a.txt").write_text(octave("y", "range", "0 1e12 1"))
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("a.h5", "a.mat", "a.txt", "a.npy"):
        refuses(name, "the limit is")


def test_frequency_responses_come_in_these_formats_too():
    f = np.arange(1.0, 20)
    g = 1 / (1 + 1j * f)
    save_7({"frd": {"Frequency": 2 * np.pi * f, "ResponseData": g, "FrequencyUnit": "rad/s"}})
    with h5py.File("a.h5", "w") as file:
        file["f"], file["g"] = f / 1e3, g
        file["f"].attrs["units"] = "kHz"
    np.savez("a.npz", freq=f, real=g.real, imag=g.imag)
    for name in ("a.mat", "a.h5", "a.npz"):
        found = read_response(Path(name), None, None)
        np.testing.assert_allclose([found[0], found[1].ravel()], [f, g])


@pytest.mark.parametrize(("kind", "top"), [("u1", 128), ("i2", 2**15), ("i4", 2**31), ("f4", 1)])
def test_a_wav_has_its_rate_and_its_full_scale_is_1(kind, top):
    fine = 500 * wave(FINE)
    counts = fine if kind == "f4" else np.rint(fine * top) + (128 if kind == "u1" else 0)
    wavfile.write("a.wav", 1000, np.column_stack([0 * counts, counts]).astype(kind))
    record = Record(Path("a.wav"), Layout(columns=[2]))
    error = 1e-7 if kind == "f4" else 0.5 / top
    np.testing.assert_allclose(record.signal("y", TS, 1, N)[:, 0], 500 * Y, atol=error)
    assert any("full scale is 1" in note for note in record.notes) == (kind != "f4")
    refuses("a.wav", "--column")


def test_a_compressed_wav_is_named():
    wavfile.write("a.wav", 1000, np.zeros(N, "u1"))
    data = Path("a.wav").read_bytes()
    Path("a.wav").write_bytes(data[:20] + b"\x07" + data[21:])
    refuses("a.wav", "WAV file that is compressed.*MULAW")


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\x0f\x0f:WFM#003", "Tektronix"),
        (b":WFMPRE:BYT_NR 2;BIT_NR 16;:CURVE #520000", "Tektronix"),
        (b"#9000020346WAVEDESC", "LeCroy"),
        (b"AG10\x20\x4e", "Keysight"),
        (b"#ROSBAG V2.0\n", "ROS bag"),
        (b"\x89MCAP0\r\n", "MCAP"),
        (b"LOGG\x90", "Vector"),
        (b"CDF\x01", "netCDF"),
        (b"SQLite format 3", "SQLite"),
        (b"\x80\x04\x95", "pickle"),
        (b"\x89PNG\r\n", "image"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(start, name):
    Path("a.dat").write_bytes(start + bytes(64))
    refuses("a.dat", name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("title", ["LOGGER", "AG10", "ABF2", "ID3", "CDF", "WFMP", "CI"])
def test_a_title_is_not_taken_for_a_signature(title, encoding):
    assert refuse_if_known(f"{title},y\n0,1\n".encode(encoding)) is None


def test_an_array_of_many_dimensions_is_called_so():
    np.savez("a.npz", t=T, frames=np.ones((N, 3, 4, 5)))
    refuses("a.npz", r"frames is an array of 4 dimensions \(40 by 3 by 4 by 5\)")


def test_a_scopes_array_has_its_time_in_its_first_column():
    workspace = {"K": np.ones(4), "A": np.eye(3), "scope": np.column_stack([FINE, wave(FINE)])}
    for period in ({}, {"Ts": TS / 2}):
        save_7(workspace | period)
        reads("a.mat", "scope2")
    save_7(workspace | {"Ts": TS})
    refuses("a.mat", "scope1 rises by 0.001 a row.*0.002 s.*--time", "scope2")
    reads("a.mat", "scope2", time="scope1")


def test_nwb_has_a_conversion_an_offset_and_a_rate():
    with h5py.File("a.nwb", "w") as file:
        file["acquisition/stage/data"] = (wave(FINE) - 0.25) / 1e-6
        file["acquisition/stage/data"].attrs.update(conversion=1e-6, offset=0.25, unit="meters")
        file["acquisition/stage/starting_time"] = 0.0
        file["acquisition/stage/starting_time"].attrs.update(rate=2 / TS, unit="seconds")
    reads("a.nwb")


@pytest.mark.parametrize(
    ("bits", "unit", "tick"), [(64, "ns", 1e9), (64, "us", 1e6), (32, "ms", 1e3)]
)
def test_parquets_time_of_day_is_the_time_also_past_midnight(bits, unit, tick):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    ticks = (np.rint((86_399.99 + FINE) * tick) % (86_400 * tick)).astype(f"int{bits}")
    stamps = arrow.array(ticks).cast(getattr(arrow, f"time{bits}")(unit))
    parquet.write_table(arrow.table({"clock": stamps, "pos": wave(FINE)}), "a.parquet")
    reads("a.parquet")
    reads("a.parquet", 1)
    parquet.write_table(arrow.table({"time": stamps[:N], "t": T, "y": Y}), "a.parquet")
    reads("a.parquet")
