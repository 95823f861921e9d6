import pytest

from activities.tools.base import ToolError
from activities.tools.calculator import calculate


@pytest.mark.parametrize(
    ("expression", "result"),
    [
        ("0.1 + 0.2", "0.3"),
        ("1450.50 × 12", "17406"),
        ("2^10 - 24", "1000"),
        ("2 ** 100", str(2**100)),
        ("1 / 3", "0.33333333333333333333"),
        ("-7 // 2", "-4"),
        ("-7 % 3", "2"),
        ("round(2.675, 2)", "2.68"),
        ("sqrt(2) ** 2", "2"),
        ("log(8, 2) + max(1, 2)", "5"),
        ("sin(pi)", "0"),
        ("1e300 * 10", "1e+301"),
    ],
)
def test_results(expression, result):
    assert calculate(expression) == result


@pytest.mark.parametrize(
    ("expression", "told"),
    [
        ("__import__('os').getcwd()", "Not allowed"),
        ("(1).real", "Not allowed"),
        ("'a' * 9", "Not allowed"),
        ("1,000 + 1", "Not allowed"),
        ("9 ** 9 ** 9 ** 9", "too large"),
        ("exp(1e9)", "too large"),
        ("1 / 0", "Division by zero"),
        ("sqrt(-1)", "undefined"),
        ("ln(0)", "undefined"),
        ("round()", "wrong arguments"),
        ("(" * 400 + "1" + ")" * 400, "nested"),
        ("", "not an arithmetic expression"),
    ],
)
def test_refusals(expression, told):
    with pytest.raises(ToolError, match=told):
        calculate(expression)
