"""A made-up laboratory: a flat-footed person in one plane, saved as labs save people.

The right moments come from a planar Newton-Euler sum in complex numbers, which shares nothing with the product.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from exo_rig.synthetic.captures import TO_Z_UP, build_c3d

RATE_HZ, FORCE_HZ, MASS_KG, G = 100, 500, 70.0, 9.80665
BONE_M, ANKLE_M, HIP_Z = 0.42, 0.07, 0.0865
STRIDE_S, SPEED_M_S, STANCE = 1.1, 1.1, 0.6
# Share of the body's mass, centre of mass from the joint, and radius of gyration.
PARTS = {"thigh": (0.1447, -0.162j, 0.146), "shank": (0.0457, -0.186j, 0.108), "foot": (0.0133, 0.06 - 0.035j, 0.068)}
OUT = {"l": -1, "r": 1}
COLUMNS = {"hip": "hip_flexion_{}_moment", "knee": "knee_angle_{}_moment", "ankle": "ankle_angle_{}_moment"}


def ease(share):
    return (1 - np.cos(np.pi * np.clip(share, 0, 1))) / 2


@dataclass
class Body:
    """Places are x + iy, at FORCE_HZ. `step` counts each foot's contacts."""

    time_s: np.ndarray
    hip: np.ndarray
    ankle: dict
    force_n: dict
    cop_x: dict
    step: dict

    def bones(self, s):
        """Each segment's joint, and its turn from upright."""
        reach = self.ankle[s] - self.hip
        thigh = reach / abs(reach) * np.exp(1j * np.arccos(np.minimum(abs(reach) / 2 / BONE_M, 1)))
        knee = self.hip + BONE_M * thigh
        shank = (self.ankle[s] - knee) / BONE_M
        return {"thigh": (self.hip, 1j * thigh), "shank": (knee, 1j * shank), "foot": (self.ankle[s], 1 + 0 * knee)}

    def moments(self, s):
        def twice(values):
            return np.gradient(np.gradient(values, self.time_s), self.time_s)

        bones, moments = self.bones(s), {}
        for index, (joint, (centre, _)) in enumerate(zip(COLUMNS, bones.values(), strict=True)):
            total = -(self.cop_x[s] - centre.real) * self.force_n[s] / MASS_KG
            for name in list(PARTS)[index:]:
                (origin, turn), (share, local, gyration_m) = bones[name], PARTS[name]
                place = origin + turn * local
                total += share * ((place - centre).conj() * (twice(place) + 1j * G)).imag
                total += share * gyration_m**2 * twice(np.angle(turn))
            moments[joint] = total
        return moments

    def markers(self):
        """Plug-in Gait's, with inner knee and ankle markers; [frame, 3] in metres with y up."""

        def at(place, z):
            return np.column_stack([place.real, place.imag, np.full(len(place), z)])[:: FORCE_HZ // RATE_HZ]

        front = self.hip + 0.0507 + 0.0829j  # for a pelvis 0.24 m wide and 0.17 m deep
        points = {"SACR": at(front - 0.17, 0)}
        for s, out in OUT.items():
            bones = self.bones(s)
            points[f"{s.upper()}ASI"] = at(front, out * 0.12)
            for name, segment, local, z in (
                ("THI", "thigh", 0.04 - 0.25j, 0.1),
                ("KNE", "shank", 0, 0.055),
                ("KNM", "shank", 0, -0.055),
                ("TIB", "shank", 0.04 - 0.2j, 0.08),
                ("ANK", "foot", 0, 0.04),
                ("MED", "foot", 0, -0.04),
                ("HEE", "foot", -0.06 - 0.03j, 0),
                ("TOE", "foot", 0.14 - 0.03j, 0),
            ):
                points[s.upper() + name] = at(bones[segment][0] + bones[segment][1] * local, out * (HIP_Z + z))
        return points

    def plate(self, *contacts):
        """Force [sample, 3] and centre of pressure of a plate under these (side, step) contacts, and its corners."""
        loads = [(s, self.force_n[s] * (self.step[s] == step)) for s, step in contacts]
        up = sum(load for _, load in loads)
        x = sum(load * self.cop_x[s] for s, load in loads) / np.maximum(up, 1e-9)
        z = sum(load * OUT[s] * HIP_Z for s, load in loads) / np.maximum(up, 1e-9)
        feet_x = [self.ankle[s].real[load.argmax()] for s, load in loads]
        back, front = min(feet_x) - 0.15, max(feet_x) + 0.3
        corners = np.array([[front, 0, 0.3], [back, 0, 0.3], [back, 0, -0.3], [front, 0, -0.3]])
        return np.column_stack([0 * up, up, 0 * up]), np.column_stack([x, 0 * x, z]), corners


def walk(seconds=2.6, stride_s=STRIDE_S):
    """The right foot lands at 0, 1.1 and 2.2 s, and the left at 0.55 and 1.65 s."""
    time_s = np.arange(round(seconds * FORCE_HZ)) / FORCE_HZ
    body = Body(time_s, SPEED_M_S * time_s + 1j * (ANKLE_M + 0.72), {}, {}, {}, {})
    for s, start in (("r", 0), ("l", 0.5)):
        step, phase = np.divmod(time_s / stride_s - start, 1)
        swing = np.clip((phase - STANCE) / (1 - STANCE), 0, 1)
        x = SPEED_M_S * stride_s * (step + start + STANCE / 2 + swing - np.sin(2 * np.pi * swing) / (2 * np.pi))
        body.ankle[s] = x + 1j * (ANKLE_M + 0.1 * np.sin(np.pi * swing) ** 4)
        body.force_n[s] = MASS_KG * G * ease(phase / 0.1) * ease((STANCE - phase) / 0.1)
        body.cop_x[s], body.step[s] = x - 0.03 + 0.17 * np.minimum(phase / STANCE, 1), step
    return body


def squat(seconds=3.0, depth_m=0.38, chair=False):
    """Down in the first second and up in the last. A chair takes most of the weight in between."""
    time_s = np.arange(round(seconds * FORCE_HZ)) / FORCE_HZ
    down = ease(time_s) * ease(seconds - time_s)
    hip = -0.6 * depth_m * down + 1j * (ANKLE_M + 2 * BONE_M - 0.002 - depth_m * down)
    felt = 1 + 0.85 * np.gradient(np.gradient(hip.imag, time_s), time_s) / G
    force_n = (
        MASS_KG * G / 2 * felt * (1 - 0.75 * chair * ease((time_s - 1) / 0.1) * ease((seconds - 1 - time_s) / 0.1))
    )
    ankle, zero = np.full(len(time_s), 1j * ANKLE_M), np.zeros(len(time_s))
    return Body(time_s, hip, *(dict.fromkeys("lr", each) for each in (ankle, force_n, zero + 0.04, zero)))


def two_plates(body):
    return [body.plate(("l", 0)), body.plate(("r", 1 if body.step["r"].any() else 0))]


def _as_other_plates(file, kind, per_m):
    """From the six channels of type 2 to those of type 1, 3 or 4."""
    origin, channels = np.array([0.2, 0.3, -0.04] if kind == 3 else [0, 0, -0.04]) * per_m, []
    plates = file["data"]["analogs"][0].reshape(-1, 2, 3, file["data"]["analogs"].shape[2])
    for force, moment in plates:
        if kind == 1:
            down = np.maximum(-force[2], 1e-9)  # the loads are vertical
            channels += [*force, moment[1] / down, -moment[0] / down, 0 * down]
        elif kind == 3:
            posts = force[2] / 4 + np.outer([1, 1, -1, -1], moment[0]) / 4 / origin[1]
            channels += [*np.zeros_like(posts), *(posts + np.outer([-1, 1, 1, -1], moment[1]) / 4 / origin[0])]
        else:
            channels += [*force, *moment / 2]
    count = len(plates)
    file["data"]["analogs"] = np.array(channels)[None]
    file.add_parameter("FORCE_PLATFORM", "TYPE", [kind] * count)
    file.add_parameter("FORCE_PLATFORM", "ORIGIN", np.tile(origin, (count, 1)).T)
    file.add_parameter("FORCE_PLATFORM", "CHANNEL", np.arange(1.0, len(channels) + 1).reshape(count, -1).T)
    if kind == 4:
        file.add_parameter("FORCE_PLATFORM", "CAL_MATRIX", np.dstack([np.diag([1.0, 1, 1, 2, 2, 2])] * count))


def write_c3d(path, points, plates=(), mass_kg=None, moments=None, unit="mm", kind=2):
    """`moments` are stored as they are given."""
    per_m = {"mm": 1000, "m": 1}[unit]
    as_points = {name: values @ TO_Z_UP / per_m for name, values in (moments or {}).items()}
    file = build_c3d(points | as_points, RATE_HZ, plates, FORCE_HZ, unit)
    if kind != 2:
        _as_other_plates(file, kind, per_m)
    if plates:
        file["parameters"]["ANALOG"]["LABELS"]["value"] = [f"A{n}" for n in range(file["data"]["analogs"].shape[1])]
    if mass_kg:
        file.add_parameter("PROCESSING", "Bodymass", mass_kg)
    path.parent.mkdir(parents=True, exist_ok=True)
    file.write(str(path.with_suffix(".c3d")))
    return path.with_suffix(".c3d").rename(path)


def write_trc(path, points, unit="mm", per_m=1000, axes=None):
    frames = len(next(iter(points.values())))
    cells = np.hstack([each @ (np.eye(3) if axes is None else axes).T * per_m for each in points.values()])
    lines = [
        f"PathFileType\t4\t(X/Y/Z)\t{path.name}",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits",
        f"{RATE_HZ}\t{RATE_HZ}\t{frames}\t{len(points)}\t{unit}",
        "Frame#\tTime\t" + "\t\t\t".join(points),
        "\t\t" + "\t".join(f"{axis}{n + 1}" for n in range(len(points)) for axis in "XYZ"),
        "",
    ]
    for n, row in enumerate(cells):
        lines.append(f"{n + 1}\t{n / RATE_HZ:.3f}\t" + "\t".join("" if np.isnan(v) else f"{v:.5f}" for v in row))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_table(path, columns, header="inDegrees=yes"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f"table\n{header}\nendheader\n" + pd.DataFrame(columns).to_csv(sep="\t", index=False, float_format="%.6f")
    )
    return path


def write_forces(path, body, plates, start_s=0.0):
    columns = {"time": body.time_s + start_s}
    for n, (force, cop, _) in enumerate(plates, start=1):
        for stem, values in ((f"{n}_ground_force_v", force), (f"{n}_ground_force_p", cop)):
            columns |= {stem + axis: each for axis, each in zip("xyz", values.T, strict=True)}
    return write_table(path, columns)


def write_angles(path, body):
    """In degrees, with knee flexion positive."""
    columns = {
        "time": body.time_s,
        "pelvis_tilt": 0 * body.time_s,
        "pelvis_tx": body.hip.real,
        "pelvis_ty": body.hip.imag,
    }
    for s in "lr":
        thigh, shank, _ = (np.degrees(np.angle(turn)) for _, turn in body.bones(s).values())
        columns |= {f"hip_flexion_{s}": thigh, f"knee_angle_{s}": thigh - shank, f"ankle_angle_{s}": -shank}
    return write_table(path, {name: values[:: FORCE_HZ // RATE_HZ] for name, values in columns.items()})


def write_model(path):
    def body(name, share, centre=0j, gyration_m=0.1):
        inertia = share * MASS_KG * gyration_m**2
        return (
            f'<Body name="{name}"><mass>{share * MASS_KG}</mass>'
            f"<mass_center>{centre.real} {centre.imag} 0</mass_center>"
            f"<inertia>{inertia} {inertia} {inertia} 0 0 0</inertia></Body>"
        )

    def joint(kind, parent, child, place, coordinates, turn=0.0):
        frames = "".join(
            f'<PhysicalOffsetFrame name="{name}"><socket_parent>{owner}</socket_parent><translation>{at}</translation>'
            f"<orientation>0 {turn} 0</orientation></PhysicalOffsetFrame>"
            for name, owner, at in (
                ("a", "/ground" if not parent else f"/bodyset/{parent}", place),
                ("b", f"/bodyset/{child}", "0 0 0"),
            )
        )
        listed = "".join(f'<Coordinate name="{name}"/>' for name in coordinates)
        return (
            f'<{kind} name="to_{child}"><socket_parent_frame>a</socket_parent_frame><socket_child_frame>b'
            f"</socket_child_frame><coordinates>{listed}</coordinates><frames>{frames}</frames></{kind}>"
        )

    bodies = [body("pelvis", 1 - 2 * sum(share for share, _, _ in PARTS.values()))]
    joints = [joint("PlanarJoint", "", "pelvis", "0 0 0", ["pelvis_tilt", "pelvis_tx", "pelvis_ty"])]
    for s, out in OUT.items():
        share, centre, gyration_m = PARTS["foot"]
        bodies += [body(f"femur_{s}", *PARTS["thigh"]), body(f"tibia_{s}", *PARTS["shank"]), body(f"talus_{s}", 1e-9)]
        bodies.append(body(f"calcn_{s}", share, centre + 0.05 + 0.05j, gyration_m))
        joints += [
            joint("PinJoint", "pelvis", f"femur_{s}", f"0 0 {out * HIP_Z}", [f"hip_flexion_{s}"]),
            joint("PinJoint", f"femur_{s}", f"tibia_{s}", f"0 {-BONE_M} 0", [f"knee_angle_{s}"], np.pi),
            joint("PinJoint", f"tibia_{s}", f"talus_{s}", f"0 {-BONE_M} 0", [f"ankle_angle_{s}"]),
            joint("WeldJoint", f"talus_{s}", f"calcn_{s}", "-0.05 -0.05 0", []),
        ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f'<?xml version="1.0"?>\n<OpenSimDocument Version="40000"><Model name="planar"><gravity>0 -{G} 0</gravity>'
        f'<BodySet name="bodyset"><objects>{"".join(bodies)}</objects></BodySet>'
        f'<JointSet name="jointset"><objects>{"".join(joints)}</objects></JointSet></Model></OpenSimDocument>'
    )
    return path
