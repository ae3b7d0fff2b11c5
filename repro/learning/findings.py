"""What was learned, as text to read and to paste."""

import json

from .candidates.exponentials import Exponentials
from .candidates.forms import Form
from .observations import Observations
from .powers import Powers


def findings(words: str, factors: list[str], observations: Observations) -> str:
    terms = [f"repro.Factor({json.dumps(text)})" for text in factors]
    return _text(words, terms, f"factors = {json.dumps(factors)}", observations)


def findings_of(family: Form | Powers, observations: Observations) -> str:
    texts = family.expressions(plain=True)
    if not isinstance(family, Exponentials):
        return findings(family.words(), texts, observations)
    low, high = f"{family.low:.6g}", f"{family.high:.6g}"
    terms = [f'repro.Kernel("{text}", np.linspace({low}, {high}, 2000))' for text in texts]
    kernels = ", ".join(f'{{ function = "{text}", x = {{ min = {low}, max = {high} }} }}' for text in texts)
    return _text(family.words(), terms, f"kernels = [{kernels}]", observations, real=family.split)


def _text(words: str, terms: list[str], key: str, observations: Observations, *, real: bool = False) -> str:
    script = ["In a script:", f"    terms = [{', '.join(terms)}]" + ("  # with real=True" if real else "")]
    file = ["In a problem file:", f"    {key}", *(["    # and real = true, at its top"] if real else [])]
    has_names = bool(observations.domain.symbols) or observations.domain.dimension == 1
    return "\n".join([words, *script * observations.source.is_python, *file * has_names])
