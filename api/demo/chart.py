"""The program that the tour's coder runs in the sandbox, where there may be no library to draw with."""

import csv
import struct
import zlib
from pathlib import Path

WIDTH, HEIGHT, BASE, DOT = 720, 360, 310, 3
PAPER, INK, BAR = b"\xff\xff\xff", b"\x1b\x21\x1f", b"\x0f\x7b\x6c"
GLYPHS = {
    **{"0": 0o75557, "1": 0o26227, "2": 0o71747, "3": 0o71717, "4": 0o55711, "5": 0o74717},
    **{"6": 0o74757, "7": 0o71111, "8": 0o75757, "9": 0o75717, "-": 0o00700},
}
"""Five rows of three dots, one octal digit a row."""


def draw(bars: list[tuple[str, float]]) -> bytes:
    rows = [bytearray(PAPER * WIDTH) for _ in range(HEIGHT)]

    def fill(left: int, top: int, width: int, height: int, colour: bytes) -> None:
        for row in rows[top : top + height]:
            row[left * 3 : (left + width) * 3] = colour * width

    def write(text: str, middle: int, top: int) -> None:
        for place, char in enumerate(text):
            left = middle + (4 * place - 2 * len(text)) * DOT
            for dot in (dot for dot in range(15) if GLYPHS[char] >> (14 - dot) & 1):
                fill(left + dot % 3 * DOT, top + dot // 3 * DOT, DOT, DOT, INK)

    step, most = (WIDTH - 40) // len(bars), max(value for _, value in bars)
    for place, (label, value) in enumerate(bars):
        middle, height = 20 + step * place + step // 2, round(value / most * (BASE - 50))
        fill(middle - step // 3, BASE - height, 2 * step // 3, height, BAR)
        write(f"{value:.0f}", middle, BASE - height - 24)
        write(label, middle, BASE + 14)
    fill(20, BASE, WIDTH - 40, 1, INK)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    chunks = (b"IHDR" + struct.pack(">IIBBBBB", WIDTH, HEIGHT, 8, 2, 0, 0, 0), b"IDAT" + pixels, b"IEND")
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


if __name__ == "__main__":
    _, *lines = Path("bills.xlsx.txt").read_text().splitlines()
    totals = [(row["Month"], float(row["Total"])) for row in csv.DictReader(lines)]
    Path("bills.png").write_bytes(draw(totals))
    print("The dearest month was {}, at {:.2f}.".format(*max(totals, key=lambda bar: bar[1])))
