"""A loudspeaker on the floor of a room, before and after two of its surfaces are lined. Draws lined_room.png."""

import tempfile

import numpy as np
from matplotlib.figure import Figure

from repro.acoustics import scatter

ROOM = np.array([4.2, 3.1, 2.5])
CABINET = np.array([0.4, 0.4, 0.6])
SPEAKER_AT = np.array([0.4, 0.5, 0])
SEAT = np.array([3.3, 2.2, 1.1])
HERTZ = np.linspace(25, 130, 421)


def box(corner, lengths, edge):
    """The corners of its triangles, face by face: x0, x1, y0 and so on."""
    counts = np.ceil(lengths / edge).astype(int)
    for axis, side in np.ndindex(3, 2):
        across = [(axis + 1) % 3, (axis + 2) % 3]
        cells = np.indices(counts[across]).reshape(2, -1).T
        steps = np.full((len(cells), 6, 3), side * counts[axis])
        steps[..., across] = cells[:, None] + [(0, 0), (1, 0), (1, 1), (0, 0), (1, 1), (0, 1)]
        yield f"{'xyz'[axis]}{side}", (corner + steps / counts * lengths).reshape(-1, 3, 3)


faces = dict(box(0, ROOM, 0.35)) | {f"cabinet {name}": each for name, each in box(SPEAKER_AT, CABINET, 0.2)}
names = np.repeat(list(faces), [len(each) for each in faces.values()])
vertices = np.vstack(list(faces.values())).reshape(-1, 3)
groups = {"front": names == "cabinet x1", "ceiling": names == "z1", "back wall": names == "x1"}
mesh = vertices, np.arange(len(vertices)).reshape(-1, 3), groups

# A porous layer is a resistance on a spring of air. With the time factor exp(-iωt), a spring's reactance is positive.
table = np.linspace(20, 140, 25)
linings = {"ceiling": (table, 900 + 1j * 1.2 * 340**2 / (2 * np.pi * table * 0.3)), "back wall": 2500}

# The floor is a plane, so it needs no triangles. With the store, the second run reuses the first one's matrices.
with tempfile.TemporaryDirectory() as store:
    setting = {"probes": SEAT, "planes": ["z=0"], "interior": True, "tol": 1e-4, "store": store}
    bare = scatter(mesh, HERTZ, {"front": 0.002}, impedance={"all": 40_000}, **setting)
    lined = scatter(mesh, HERTZ, {"front": 0.002}, impedance={"all": 40_000} | linings, **setting)


def level(pressure):
    return 20 * np.log10(abs(pressure) / np.sqrt(2) / 20e-6)


figure = Figure((9, 7), layout="constrained")
panels = figure.subplot_mosaic([["response", "response"], ["Bare", "Lined"]])
x, y = np.meshgrid(np.linspace(0.03, ROOM[0] - 0.03, 29), np.linspace(0.03, ROOM[1] - 0.03, 22))
ears = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, SEAT[2])])
peak = abs(bare.pressure[:, 0]).argmax()
maps = {}
for name, result in (("Bare", bare), ("Lined", lined)):
    panels["response"].plot(HERTZ, level(result.pressure[:, 0]), label=name)
    maps[name] = level(result.at(ears).pressure[peak]).reshape(x.shape)  # new probes, and no new solve
steps = 5 * (np.ceil(maps["Bare"].max() / 5) + np.arange(-10, 1))
for name, levels in maps.items():
    axes = panels[name]
    filled = axes.contourf(x, y, levels, steps, extend="min")
    for label, place, marker in (("loudspeaker", SPEAKER_AT + CABINET / 2, "s"), ("seat", SEAT, "o")):
        axes.plot(*place[:2], marker, color="white", markeredgecolor="black", markersize=9, label=label)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=f"{name}, at ear height and {HERTZ[peak]:.4g} Hz")
panels["response"].set(xlabel="Frequency (Hz)", ylabel="Level at the seat (dB SPL)", xlim=HERTZ[[0, -1]])
panels["response"].grid(alpha=0.3)
figure.legend(handles=[*panels["response"].lines, *axes.lines], loc="outside lower center", ncols=4, frameon=False)
figure.colorbar(filled, ax=[panels["Bare"], panels["Lined"]], label="Level (dB SPL)", shrink=0.8)
figure.suptitle("A loudspeaker on the floor of a room, before and after its ceiling and back wall are lined")
figure.savefig("lined_room.png", dpi=160)
