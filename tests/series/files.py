"""One small record, and the means to save it in each format and to read it back."""

import datetime
import io
import json
import struct
import zipfile

import numpy as np
import openpyxl
import pytest

from tests.helpers import definition

# 1 m3/s through January 2001, 2 through February and 3 through March. A day of 1 is 0.0864 hm3.
DAYS = [datetime.date(2001, 1, 1) + datetime.timedelta(k) for k in range(90)]
RATES = [day.month for day in DAYS]
QUARTER = ("2001-01-01", pytest.approx([2.6784, 4.8384, 8.0352], rel=1e-6))


def daily(form="{d},{q}", heading="date,flow (m3/s)"):
    rows = (form.format(d=day, q=rate) for day, rate in zip(DAYS, RATES, strict=True))
    return "\n".join([heading, *rows]).lstrip("\n") + "\n"


def define(folder, content, step="month", name="flows.csv", **keys):
    """`row` is the file's own key `step`."""
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    keys = {"step" if key == "row" else key: value for key, value in keys.items()}
    spec = {
        "units": {"volume": "hm3"},
        "time": {"step": step},
        "reservoirs": {"lake": {"capacity": 0}},
    }
    return definition(spec | {"inflows": {"model": "record", "file": name, **keys}}, folder)


def read(*given, **keys):
    span = define(*given, **keys).problem.inflows.whole
    return str(span.edges[0]), span.inflow[:, 0].tolist()


def notices(*given, **keys):
    return "\n".join(define(*given, **keys).notices)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(rows, change=lambda book: None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(buffer)
    return buffer.getvalue()


def netcdf(variables, form="NETCDF4"):
    """Each variable is (dimensions, values, attributes)."""
    library = pytest.importorskip("netCDF4")
    root = library.Dataset("memory.nc", "w", memory=1, format=form)
    for name, (dimensions, values, attributes) in variables.items():
        values = np.asarray(values)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in root.dimensions:
                root.createDimension(dimension, size)
        is_text = values.dtype.kind == "U"
        kind = str if is_text else "i4" if values.dtype.kind == "i" else "f8"
        variable = root.createVariable(name, kind, dimensions)
        variable.setncatts(attributes)
        variable[...] = values.astype(object) if is_text else values
    return bytes(root.close())


def stations_netcdf():
    return netcdf(
        {
            "time": (["time"], range(90), {"units": "days since 2001-01-01"}),
            "id": (["station"], ["north", "south"], {"cf_role": "timeseries_id"}),
            "area": (["station"], [1.0, 86.4], {"units": "km2"}),
            "rain": (["station", "time"], np.ones((2, 90)), {"units": "mm"}),
            "streamflow": (["station", "time"], [[9.0] * 90, RATES], {"units": "mm d-1"}),
        }
    )


def parquet(columns):
    arrow, buffer = pytest.importorskip("pyarrow"), io.BytesIO()
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(columns), buffer)
    return buffer.getvalue()


def usgs_json(rates=RATES):
    def series(code, name, unit, values):
        points = [
            {"value": str(value), "qualifiers": ["A"], "dateTime": f"{day}T00:00:00.000"}
            for day, value in zip(DAYS, values, strict=True)
        ]
        variable = {"variableCode": [{"value": code}], "variableName": name, "noDataValue": -7777.0}
        return {
            "sourceInfo": {"siteName": "A RIVER", "siteCode": [{"value": "01234500"}]},
            "variable": variable | {"unit": {"unitCode": unit}},
            "values": [{"value": points}],
        }

    stage = series("00065", "Gage height, ft", "ft", [4.5] * 90)
    flow = series("30208", "Discharge, m&#179;/s", "m3/s", rates)
    return json.dumps({"value": {"timeSeries": [stage, flow]}})


def waterml_1():
    return (
        '<?xml version="1.0"?><w:timeSeriesResponse xmlns:w="urn:waterml"><w:timeSeries>'
        "<w:sourceInfo><w:siteCode>7</w:siteCode></w:sourceInfo><w:variable>"
        "<w:variableCode>Q</w:variableCode><w:variableName>Discharge</w:variableName>"
        "<w:unit><w:unitCode>m3/s</w:unitCode></w:unit></w:variable><w:values>"
        + daily('<w:value dateTime="{d}T00:00:00">{q}</w:value>', "")
        + "</w:values></w:timeSeries></w:timeSeriesResponse>"
    )


def waterml_2():
    point = (
        "<w:point><w:MeasurementTVP><w:time>{d}T00:00:00+10:00</w:time>"
        "<w:value>{q}</w:value></w:MeasurementTVP></w:point>"
    )
    return (
        '<w:Collection xmlns:w="urn:waterml2"><w:OM_Observation>'
        '<w:observedProperty title="Discharge"/><w:featureOfInterest title="Weir"/>'
        '<w:MeasurementTimeseries><w:uom code="cumec"/>'
        + daily(point, "")
        + "</w:MeasurementTimeseries></w:OM_Observation></w:Collection>"
    )


def fews():
    return (
        "<TimeSeries><series><header><type>instantaneous</type><locationId>weir</locationId>"
        "<parameterId>Q.obs</parameterId><units>m3/s</units></header>"
        + daily('<event date="{d}" time="00:00:00" value="{q}"/>', "")
        + "</series></TimeSeries>"
    )


def dss_6():
    """The least of a version 6 file: one block, for the days of 2001."""
    path = b"/R/DAM/FLOW/01JAN2001/1DAY/OBS/"
    name, values = path.ljust(32), np.array(RATES + [-901] * 275, "<f4")
    words = [0] * 23
    words[2:5], words[14], words[17] = (101, 365, 365), 100, 81
    data = bytearray(b"ZDSS".ljust(16, b"\0") + b"6-QE").ljust(400, b"\0") + values.tobytes()
    data[32:76] = struct.pack("<2i32si", 1, len(path), name, 31)
    data[120:256] = struct.pack("<3i32s23i", -9753, 1, len(path), name, *words)
    data[320:332] = struct.pack("<i8s", 0, b"CMS")
    return b"".join(data[k : k + 508].ljust(512, b"\0") for k in range(0, len(data), 508))
