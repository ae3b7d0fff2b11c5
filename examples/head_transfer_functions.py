"""A spherical head's transfer functions by reciprocity. Writes head.sofa, which needs sofar, and draws head.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from repro.acoustics import scatter

RADIUS = 0.0875
VERTICES = 500
RATE = 48_000

# The head is at the origin, with its nose along +x and its left ear at +y.
steps = np.arange(VERTICES)
heights = 1 - (2 * steps + 1) / VERTICES
turns = np.pi * (3 - np.sqrt(5)) * steps
rings = np.sqrt(1 - heights**2)
vertices = RADIUS * np.column_stack([rings * np.cos(turns), heights, rings * np.sin(turns)])
triangles = ConvexHull(vertices).simplices
across = vertices[triangles][:, :, 1].mean(axis=1)
ears = {"left": across > 0.99 * RADIUS, "right": across < -0.99 * RADIUS}

# What an ear hears from each place is what each place hears from that ear. So two cases serve all 72 places.
azimuths = np.arange(0, 360, 5)
places = 1.5 * np.column_stack([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths)), 0 * azimuths])
hertz = np.linspace(50, 3600, 72)
result = scatter((vertices, triangles, ears), hertz, {"left": 1, "right": 1}, probes=places, tol=1e-3)
result.save_sofa("head.sofa", rate=RATE)

# A vibration's pressure grows with the frequency. The SOFA file has that divided out, and this picture has not.
left = result.impulse_response(RATE)[:, :, 0]
milliseconds = 1000 * np.arange(len(left)) / RATE
shown = (milliseconds > 3.5) & (milliseconds < 5.7)
figure = Figure((7, 4), layout="constrained")
axes = figure.subplots()
largest = abs(left).max()
picture = axes.pcolormesh(
    milliseconds[shown], azimuths, left[shown].T / largest, cmap="RdBu_r", vmin=-1, vmax=1, shading="gouraud"
)
axes.set(xlabel="Time (ms)", ylabel="Azimuth from the nose (°)", yticks=range(0, 360, 90))
axes.set_title("The impulse response between the left ear and a circle at 1.5 m")
figure.colorbar(picture, label="Pressure, relative to the largest")
figure.savefig("head.png", dpi=150)
