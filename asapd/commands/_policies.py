"""A policy on the command line, written as it is in Python."""

import argparse
import ast
import logging
import warnings
from collections.abc import Callable

from asap_client import Asap, Budget, FixedSize, FixedTime, Policy
from asap_client._protocol import describe_policy
from asapd.policies import RULES, make_rule
from asapd.policies.rule import Pacing
from asapd.settings import Settings
from asapd.settings.plugin_loader import load_plugins

log = logging.getLogger(__name__)

USUAL_POLICIES: list[Policy] = [Asap(), Budget(0.005), FixedSize(1000), FixedTime(0.01)]


def parse_policy(text: str) -> Policy:
    kinds: dict[str, Callable[..., Policy]] = {kind.__name__.lower(): kind for kind in RULES}
    try:
        call = ast.parse(text.strip() if "(" in text else f"{text.strip()}()", mode="eval").body
        if not isinstance(call, ast.Call) or ast.unparse(call.func).lower() not in kinds:
            raise SyntaxError
        values = [ast.literal_eval(value) for value in call.args]
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        with warnings.catch_warnings(record=True) as doubts:
            policy = kinds[ast.unparse(call.func).lower()](*values, **named)
        for doubt in doubts:
            log.warning("%s", doubt.message)
        load_plugins()
        make_rule(policy, Pacing(Settings.tick))
    except SyntaxError:
        usual = ", ".join(map(describe_policy, USUAL_POLICIES))
        raise argparse.ArgumentTypeError(f"expected one such as {usual}, not {text!r}") from None
    except (ValueError, TypeError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return policy
