"""The one reading layer of every table: file formats, headers, numbers and times."""
