"""Finds the packages. pyproject.toml holds all else, but its search cannot install cases/ as repro.cases."""

from setuptools import find_packages, setup

cases = ["repro.cases", *(f"repro.cases.{name}" for name in find_packages("cases"))]
setup(packages=[*find_packages(include=["repro", "repro.*"]), *cases])
