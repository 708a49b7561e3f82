"""The HTML page: what is found, how it is put into words and pictures, and the file."""

from bayesline.report.page.writing import write_report as write_report
