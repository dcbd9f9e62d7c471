"""The formats that hilctl knows by their first bytes, and does not read."""

import re

from hilctl.errors import InputError

_EXPORT = "Export it as CSV."
_UNPACK = "Unpack it first."
_PICTURE = "Give the numbers, and not a picture of them."
# A signature of letters alone could begin a table of text, so each also has what follows it.
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or an encrypted workbook. Save it as .xlsx or CSV.",
    rb"TDSh": "only the index of a TDMS file. Give the .tdms file itself.",
    rb"Octave-1-": "in Octave's binary format. Save it with `save -v7`.",
    rb"ARROW1|FEA1\0": "a Feather file. Save it as Parquet or CSV.",
    rb"CDF[\x01\x02\x05]": "a classic netCDF file. Save it as netCDF-4 or CSV.",
    rb"\x0e\x03\x13\x01": "an HDF4 file. Save it as HDF5 or CSV.",
    rb"\x80[\x02\x03][^\0]|\x80[\x04\x05]\x95": "a Python pickle. Save it as .npz or CSV.",
    rb"SQLite format 3\0": f"an SQLite database. {_EXPORT}",
    rb"\x28\xb5\x2f\xfd": f"packed by Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf": f"packed by 7-Zip. {_UNPACK}",
    rb"Rar!\x1a\x07": f"packed by RAR. {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"packed by LZ4. {_UNPACK}",
    rb"(\x0f\x0f|\xf0\xf0):WFM#": f"a Tektronix waveform (.wfm). {_EXPORT}",
    rb":?WFM(P|O).{0,2000}?CURVE? #": f"a Tektronix waveform (.isf). {_EXPORT}",
    rb".{0,32}WAVEDESC\0": f"a LeCroy waveform (.trc). {_EXPORT}",
    rb"AG\d\d.{0,7}\0": f"a Keysight waveform (.bin). {_EXPORT}",
    rb"RG\d\d.{0,7}\0|\xa5\xa5.\0|[\x01\x02]\xff\xff\xff": f"a Rigol waveform. {_EXPORT}",
    rb"<SALEAE>.\0": f"a Saleae capture. {_EXPORT}",
    rb"MULTI_STREAM_FILE_VER": "a Dewesoft recording. Export it as MATLAB, MDF or CSV.",
    rb"\|CF,\d,\d+,\d;": "an imc FAMOS recording. Export it as MATLAB, MDF or CSV.",
    rb"ABF[2 ].{0,7}\0": f"an Axon recording (.abf). {_EXPORT}",
    rb" {4}-1 *\r?\n {4}58b": f"a binary Universal File (UFF 58b). {_EXPORT}",
    rb"LOGG.\0\0\0": "a Vector bus log (.blf). Export its signals as MDF or CSV.",
    rb"#ROSBAG V\d\.\d\n": "a ROS bag. Export the topic as CSV.",
    rb"\x89MCAP": "an MCAP recording, such as a ROS 2 bag. Export the topic as CSV.",
    rb"ULog\x01\x12\x35": "a PX4 log (.ulg). Export the topic as CSV.",
    rb"\xd4\xc3\xb2\xa1|\n\r\r\n.{4}M<\+\x1a": "a network capture. Export the signal as CSV.",
    rb"fLaC[\0\x80]": "FLAC audio. Save it as WAV.",
    rb"OggS\0|ID3[\x02-\x04]\0": "compressed audio (Ogg or MP3). Record it as WAV.",
    rb"FORM.{4}AIF[FC]": "AIFF audio. Save it as WAV.",
    rb"%PDF-\d": f"a PDF document. {_PICTURE}",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": f"an image. {_PICTURE}",
    rb"RIFF.{4}AVI |\0.{3}ftyp|CI,\0": f"a video. {_PICTURE}",
}


def refuse_if_known(data: bytes) -> None:
    for signature, what in _FORMATS.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"it is {what}")
