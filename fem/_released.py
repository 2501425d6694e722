"""The modules that released pickles name, such as ``fem._linear_model``, and where they are."""

import sys
from importlib import import_module

_FOLDERS = {
    "equations": "_conditions _problem",
    "fields": "_coefficients _cosine_field _expanded_field _expansion _plain_fields _random_fields",
    "mesh": "_sizes",
    "models.kinds": "_function_model _linear_model",
    "physics": "_darcy _elasticity",
    "quantities": "_flux _solution",
}

for _folder, _names in _FOLDERS.items():
    for _name in _names.split():
        sys.modules[f"fem.{_name}"] = import_module(f"fem.{_folder}.{_name}")
for _name in _FOLDERS["models.kinds"].split():
    sys.modules[f"fem.models.{_name}"] = sys.modules[f"fem.{_name}"]
sys.modules["fem._quantities"] = import_module("fem.quantities._linear")
