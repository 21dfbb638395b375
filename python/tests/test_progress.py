"""A notebook shows how far a job is."""

import braid
import nbclient
import nbformat
import pyarrow as pa


def test_a_function_gets_the_reports(address, run, tmp_path):
    (tmp_path / "n.csv").write_text("n\n1\n2\n")
    reports = []

    def show(text):
        if not reports:
            run.braid("send", tmp_path / "n.csv", "--as", "n", "--seed", address)
        reports.append(text)

    with braid.read("@n", bind=address, progress=show) as result:
        pa.table(result)
    assert reports[0].startswith("n: waiting for")
    assert reports[-1].endswith(": 2 rows.")


def test_a_notebook_shows_them_as_text_in_one_place():
    cell = "import braid, pyarrow as pa\nwith braid.read(pa.table({'n': [1, 2, 3]})) as result:\n    pa.table(result)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    nbclient.execute(notebook, timeout=120, kernel_name="python3")
    (output,) = notebook.cells[0].outputs
    assert list(output.data) == ["text/plain"]
    assert output.data["text/plain"].endswith(": 3 rows.")
