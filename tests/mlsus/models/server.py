"""The real UM-Bridge server, held to this machine: server.py PORT LOG."""

import sys
from functools import partial

import umbridge
from aiohttp import web

port, log = int(sys.argv[1]), sys.argv[2]


class Beam(umbridge.Model):
    """G = 1 - a - b / 2 + 4**-refinement, of two input vectors; its config can make it fail."""

    def get_input_sizes(self, config):
        return [1, config.get("width", 1)]

    def get_output_sizes(self, config):
        return [config.get("outputs", 1)]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        (a,), (b,) = parameters
        with open(log, "a") as file:
            file.write(".")
        if a > 1 and "fault" in config:
            odd = {"nan": [float("nan")], "null": [None], "inf": [-float("inf")], "long": [1, 2]}
            return [odd[config["fault"]]]  # any other fault raises
        value = 1 - a - b / 2 + 4.0 ** -config.get("refinement", 0)
        return [[value + k for k in range(config.get("outputs", 1))]]


web.run_app = partial(web.run_app, host="127.0.0.1", print=lambda _: print("up", flush=True))
umbridge.serve_models([Beam("beam")], port, max_workers=4)
