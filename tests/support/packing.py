"""Archives and Parquet files, as bytes."""

import io
import tarfile
import zipfile

from pyarrow import parquet


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files, format=tarfile.PAX_FORMAT):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", format=format) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def as_parquet(table, row_group_size=7, **options):
    parquet.write_table(table, buffer := io.BytesIO(), row_group_size=row_group_size, **options)
    return buffer.getvalue()
