"""Scans as MRD 2, in a schema cut down to the fields that matter. The tests of `wire/` vouch for the encoder."""

import json

import numpy as np
from mrd2_streams import array, generic, record, schema, start, vector

from cdl_lambda.gadgets.wire.mrd2.encoding import encode
from cdl_lambda.gadgets.wire.mrd2.kinds import Case
from cdl_lambda.gadgets.wire.mrd2.schema import parse_schema

NOISE = 1 << 18
TRIPLE = array("float32", [{"length": 3}])
COUNTER = [None, "uint32"]
DOCUMENT = schema(
    [
        record(
            "Header",
            studyInformation=[None, "Mrd.Study"],
            encoding=vector("Mrd.Encoding"),
            userParameters=[None, "Mrd.User"],
        ),
        record("Study", studyDate=[None, "date"], studyTime=[None, "time"], studyDescription=[None, "string"]),
        record("Encoding", encodedSpace="Mrd.Space", encodingLimits="Mrd.Limits", trajectory="Mrd.Trajectory"),
        {"name": "Trajectory", "values": [{"symbol": "cartesian", "value": 0}, {"symbol": "radial", "value": 2}]},
        record("Space", matrixSize=generic("Three", "uint32"), fieldOfViewMm=generic("Three", "float32")),
        record("Three", ["T"], x="T", y="T", z="T"),
        record("Limits", kspaceEncodingStep1=[None, "Mrd.Limit"], kspaceEncodingStep2=[None, "Mrd.Limit"]),
        record("Limit", minimum="uint32", maximum="uint32", center="uint32"),
        record(
            "User",
            userParameterDouble=vector(generic("Named", "float64")),
            userParameterString=vector(generic("Named", "string")),
        ),
        record("Named", ["T"], name="string", value="T"),
        record("Counters", kspaceEncodeStep1=COUNTER, kspaceEncodeStep2=COUNTER, average=COUNTER, slice=COUNTER),
        record(
            "Head",
            flags="uint64",
            idx="Mrd.Counters",
            sampleTimeNs=[None, "uint64"],
            position=TRIPLE,
            readDir=TRIPLE,
            phaseDir=TRIPLE,
            sliceDir=TRIPLE,
        ),
        record("Line", head="Mrd.Head", data=array("complexfloat32", 2), trajectory=array("float32", 2)),
        record("Image", data=array("float32", 4)),
    ],
    Acquisition="Mrd.Line",
    ImageFloat="Mrd.Image",
)


def stream_of(header, lines):
    kinds = parse_schema(json.dumps(DOCUMENT).encode())
    items = (b"\x01" + encode(kinds.item, Case("acquisition", line)) for line in lines)
    return b"".join([start(DOCUMENT), encode(kinds.header, header), *items, b"\0"])


def encoding(matrix, lengths, **fields):
    space = {
        "matrixsize": dict(zip("xyz", matrix, strict=True)),
        "fieldofviewmm": dict(zip("xyz", lengths, strict=True)),
    }
    return [{"encodedspace": space, **fields}]


def line(data, row=0, partition=0, trajectory=None, counters=(), **head):
    idx = {"kspaceencodestep1": row, "kspaceencodestep2": partition, **dict(counters)}
    return {"head": {"idx": idx, **head}, "data": np.atleast_2d(data), "trajectory": trajectory}


def marge_parts(kspace, route, axes=(2, 1, 0), fov=(80, 160, 200), dfov=(0, 0, 0), measured=None, direction=1):
    """The header and lines of MaRGE's request. Lengths are mm along the magnet's axes. The dwell time is 100 µs."""
    (depth, height, width), axes, is_tep = kspace.shape, list(axes), route == "tep"
    measured, lengths, matrix = measured or depth, np.array(fov)[axes], np.array([width, height, depth])
    order = [0, 1, 2] if is_tep else np.argsort(axes)
    doubles = {"readout_gradient_intensity": direction * 0.001}
    doubles |= {} if is_tep else {"parFourierFraction": (measured - 0.4) / depth, "noise_std": 0.02}
    strings = {"axesOrientation": ",".join(map(str, axes)), "dfov": ",".join(str(mm / 1000) for mm in dfov)}
    limits = {"kspaceencodingstep2": {"maximum": measured, "center": depth // 2}} if is_tep else {}
    header = {
        "encoding": encoding(matrix[order], np.floor(lengths[order]), encodinglimits=limits),
        "userparameters": {
            f"userparameter{kind}": [{"name": name, "value": value} for name, value in values.items()]
            for kind, values in (("double", doubles), ("string", strings))
        },
    }
    lines = [line(np.ones(width), flags=NOISE)] * is_tep
    for z, y in np.ndindex(depth, height):
        steps = np.array(np.broadcast_arrays(np.arange(width), y, z)) - matrix[:, None] // 2
        times = np.linspace(-0.5, 0.5, width) * width * 1e-4
        path = np.vstack([(1000 * steps / lengths[:, None])[order], times, np.zeros((3, width))])
        head = {"sampletimens": 100_000} if is_tep else {"counters": {"slice": z}}
        lines.append(line(kspace[z, y], y, z, path, **head))
    return header, lines


def marge_request(path, kspace, route="tep", **changes):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(stream_of(*marge_parts(kspace, route, **changes)))
    return path
