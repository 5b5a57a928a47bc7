"""The installed package beside the command, which USP names. Run it in the folder that .ci/packages fills."""

import json
import os
import pickle
import resource
import signal
import subprocess
import threading
import time
import unittest
import warnings
from pathlib import Path

import numpy
import pandas

import usp

SYNTAX = "f =~ V1 + V2 + V3 + V4 + V5"
frame = pandas.read_csv("lsat.csv")
warnings.simplefilter("error", usp.UspWarning)


def command(*words):
    return json.loads(subprocess.check_output([os.environ["USP"], *words, "--json"]))


def same(ours, theirs):
    numpy.testing.assert_allclose(numpy.array(ours, float), numpy.array(theirs, float), atol=2e-3)


class Package(unittest.TestCase):
    def test_the_commands_numbers(self):
        Path("model.txt").write_text(SYNTAX)
        for fit, words in [
            (usp.ifa(frame), ["ifa"]),
            (usp.lca(frame, classes=2), ["lca", "--classes=2"]),
            (usp.sem(frame, SYNTAX, model="graded"), ["sem", "--syntax=model.txt", "--model=graded"]),
        ]:
            theirs = command(*words, "lsat.csv")
            same(fit.loglik, theirs["loglik"])
            same(fit.parameters[["estimate", "se"]], pandas.DataFrame(theirs["parameters"])[["estimate", "se"]])
            same(numpy.sqrt(numpy.diag(fit.vcov())), fit.parameters.se.fillna(0))
        self.assertEqual(subprocess.check_output([os.environ["USP"], "--version"]).decode(), f"usp {usp.__version__}\n")

    def test_data_in_each_form(self):
        gaps = frame.mask(numpy.arange(frame.size).reshape(frame.shape) % 11 == 0)
        gaps.to_csv("gaps.csv", index=False)
        words = gaps.replace({0: "miss", 1: "hit"})
        rows = [[None if cell != cell else cell for cell in row] for row in gaps.to_numpy().tolist()]
        expected = command("ifa", "gaps.csv")["parameters"]
        for data in [
            gaps, gaps.astype("Int8"), gaps.astype("boolean"), gaps.astype("category"), gaps.iloc[::-1], "gaps.csv",
            words.astype(pandas.CategoricalDtype(["miss", "hit"], ordered=True)), gaps.replace({0: "no", 1: "yes"}),
            gaps.to_numpy(), numpy.ma.masked_equal(gaps.fillna(9).to_numpy(int), 9), rows, gaps.to_dict("list"),
        ]:  # fmt: skip
            same(usp.ifa(data).parameters.estimate, [row["estimate"] for row in expected])

    def test_labels_and_tables_as_options(self):
        data = frame.assign(site=pandas.Categorical(["Zürich", "<b>"] * 500, ["Zürich", "<b>"], ordered=True))
        data["id"] = 2**60 + numpy.arange(1000)
        fit = usp.ifa(data, group="site", q=pandas.DataFrame({"law": 1}, index=frame.columns))
        self.assertEqual({group["name"] for group in fit.groups}, {"Zürich", "<b>"})
        self.assertEqual(fit.scores().id[1], str(2**60 + 1))
        self.assertIn("eap_law", fit.scores())
        self.assertNotIn("<b>", fit._repr_html_())

    def test_results(self):
        fit = pickle.loads(pickle.dumps(usp.ifa(frame.set_index(frame.index + 7), save="python.usp")))
        self.assertIn("1000 persons", repr(fit))
        self.assertEqual(fit.scores().index[0], 7)
        same(fit.scores().eap_F1, [row["eap"][0] for row in command("score", "python.usp", "lsat.csv")["persons"]])
        same(usp.load("python.usp").scores(frame).eap_F1, fit.scores().eap_F1)
        self.assertEqual(fit.simulate(20).shape, (20, 5))
        self.assertEqual(usp.compare(usp.ifa(frame, model="1pl"), fit).df[1], 4)
        self.assertEqual(list(usp.lca(frame, classes=range(1, 3)).fits.n_free), [5, 11])
        self.assertEqual(usp.run("adapt", fit, length=2, persons=9)["length"], 2)
        fit.report("python.html")
        self.assertIn("<h2>Findings", Path("python.html").read_text())

    def test_without_pandas(self):
        usp._tables.HAS_PANDAS = False
        self.addCleanup(setattr, usp._tables, "HAS_PANDAS", True)
        fit = usp.ifa("lsat.csv")
        self.assertEqual((fit.parameters[0]["owner"], fit.scores()[2]["row"], len(fit.vcov())), ("V1", 3, 10))

    def test_errors_and_warnings(self):
        self.assertRaisesRegex(TypeError, "no option colour", usp.ifa, frame, colour=1)
        self.assertRaisesRegex(usp.UspError, "factors", usp.ifa, frame, factors=0)
        self.assertRaisesRegex(ValueError, "cells", usp.ifa, {"a": [0, 1], "b": [1]})
        self.assertRaises(usp.UspError, usp.ifa, frame[:0])
        self.assertRaises(TypeError, usp.ifa, 3)
        self.assertWarnsRegex(usp.UspWarning, "no effect", usp.ifa, frame, orthogonal=True)
        changing = frame.copy()
        fit = usp.ifa(changing)
        changing.iloc[:9, 0] = 1 - changing.iloc[:9, 0]
        self.assertRaisesRegex(usp.UspError, "changed", fit.vcov)

    def test_another_thread_runs_and_interrupts(self):
        noise, peaks = numpy.random.default_rng(1).integers(0, 3, (20000, 30)), []

        def interrupt(running):
            running.wait()
            time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        for _ in range(6):
            running = threading.Event()
            threading.Thread(target=interrupt, args=(running,), daemon=True).start()
            with self.assertRaises(KeyboardInterrupt):
                usp.lca(noise, classes=8, starts=9999, progress=lambda _, event=running: event.set())
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        self.assertLess(peaks[-1] - peaks[2], 2000, "kilobytes")


if __name__ == "__main__":
    unittest.main()
