"""Sets up a run, in an order that leaves the motors released whichever step fails."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from exo_runtime import __version__
from exo_runtime.contracts.bundle_layout import MOMENTS, STREAM_GRAPH
from exo_runtime.device.bundle import Bundle, virtual_warnings
from exo_runtime.device.connections import reconnect
from exo_runtime.device.device import Device
from exo_runtime.engines.estimator import Estimator
from exo_runtime.engines.remote import RemoteEstimator
from exo_runtime.errors import InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.loop.heat import heat_commands, heat_path
from exo_runtime.loop.host import Host, RealHost
from exo_runtime.loop.options import RunOptions, RunSummary
from exo_runtime.loop.pins import simulated_pin_warnings
from exo_runtime.loop.session import Session
from exo_runtime.pipeline.assembly import Assembly, engine_name
from exo_runtime.pipeline.pipeline import Pipeline
from exo_runtime.processes.outbox import Sink
from exo_runtime.processes.realtime import memory_mb
from exo_runtime.safety.interlock import Interlock


def run_bundle(bundle: Bundle, options: RunOptions) -> RunSummary:
    """Run the control loop in this process, from its main thread."""
    with contextlib.closing(RealHost(bundle.device.rate_hz)) as host:
        return Run(bundle, options, host).whole()


class Run:
    """One run on a host, whose clock may be the real one or the virtual one."""

    def __init__(self, bundle: Bundle, options: RunOptions, host: Host) -> None:
        _refuse_timed_arming(options)
        self._bundle, self._options, self._host = bundle, options, host
        self._device = reconnect(bundle.device, options.can, options.ports)
        self._pose = host.pose(self._device, options)
        self._log = options.log or _default_log(self._device)
        self._unreleased: list[str] = []
        self._hardware = Hardware(self._device, self._pose.zeros_rad, rotations=self._pose.rotations)

    def whole(self) -> RunSummary:
        with self.started() as session:
            self._host.clock.run(session.tick)
        return self.summary()

    @contextlib.contextmanager
    def started(self) -> Iterator[Session]:
        """Yields the session, for the host's clock to tick. However that ends, the motors are then released."""
        bundle, options, host, device = self._bundle, self._options, self._host, self._device
        with contextlib.ExitStack() as stack:
            operator = stack.enter_context(host.operator(options.keyboard))
            claims = stack.enter_context(host.claim(device.buses.values()))
            recorder = self._recorder = stack.enter_context(contextlib.closing(host.recorder()))
            helpers = [stack.enter_context(contextlib.closing(host.helper(plan))) for plan in options.companions]
            interlock = stack.enter_context(contextlib.closing(Interlock(bundle.folder)))
            watchdog = host.watchdog(device, claims)
            stack.callback(lambda: watchdog.finish(released=not self._unreleased))

            assembly = Assembly(bundle, options.engine, self._remote_estimator(stack))
            generated_codecs = assembly.use_codecs(self._hardware)
            links = host.links(self._hardware)
            pipeline = self._pipeline = assembly.pipeline(options.mass_kg, self._hardware)
            _try_commands(options, assembly)
            for helper in helpers:
                helper.await_ready()
            refusal = watchdog.await_ready()
            pins = stack.enter_context(host.pins(device, options))
            stack.enter_context(links.opened())
            if refusal and options.arm:
                unguarded = "the watchdog could not switch the motors off if the control loop crashed"
                raise InputError(f"will not arm, because {unguarded}: {refusal}")
            recorder.open(self._log)
            if recorder.problem and options.arm:
                fix = f"make room for {self._log}, or choose another --log"
                raise InputError(f"will not arm, since {recorder.problem}; {fix}")

            session = Session(pipeline, host.clock, links, watchdog, recorder, operator, interlock, pins, helpers)
            session.seconds, session.arm_refusal = options.seconds or float("inf"), refusal
            session.hold_to_run = options.hold_to_run
            session.timed_commands.extend(sorted(options.timed_commands, key=lambda timed: timed[0]))
            if not options.virtual:
                operator.commands += heat_commands(device)
            operator.commands += options.orders
            if options.arm:
                operator.commands.append({"do": "arm"})
            self._session = session
            self._granted = stack.enter_context(host.priority(options.realtime))
            host.clock.restart()
            self._header = self._log_header(pipeline, assembly.estimator, generated_codecs)
            sinks: list[Sink] = [recorder, *helpers]
            for sink in sinks:
                sink.begin(self._header, list(pipeline.samples.slots))
            for warning in self._header["warnings"]:
                session.warn(warning)
            try:
                yield session
            finally:
                self._unreleased = list(device.joints)  # so that the watchdog takes over if the release itself fails
                unanswered = session.release()
                self._unreleased = unanswered if session.gave_torque else []
                session.finish()

    def summary(self) -> RunSummary:
        """Once it has ended."""
        session, clock = self._session, self._host.clock
        return RunSummary(
            log=self._log,
            started_monotonic_s=clock.start_s,
            seconds=round(self._hardware.samples["time_s"], 3),
            ended_by=session.ended_by,
            gave_torque=session.gave_torque,
            torque_s=round(session.torque_s, 3),
            faults=session.faults,
            unreleased=self._unreleased,
            ticks=clock.lateness.count,
            missed_ticks=clock.missed,
            lateness_us=clock.lateness.summary_us(),
            tick_us=clock.cost.summary_us(),
            peak_memory_mb=memory_mb("VmHWM"),
            saturated_ticks=self._pipeline.guard.saturated_ticks(),
            realtime=self._granted,
            log_problem=self._recorder.problem,
            warnings=self._header["warnings"],
        )

    def _remote_estimator(self, stack: contextlib.ExitStack) -> Estimator | None:
        bundle, options = self._bundle, self._options
        if options.server is None:
            return None
        if bundle.model is None:
            raise InputError(f"{bundle.folder} has no neural network for a server to run; leave out --server")
        lag_steps = max(1, round(options.server_lag_s * bundle.model.rate_hz))
        graph_sha256 = bundle.manifest["files"][STREAM_GRAPH]
        remote = RemoteEstimator(bundle.model, graph_sha256, options.server, options.token, lag_steps, self._host.dial)
        stack.callback(remote.close)
        remote.connect(self._host.clock.sleep)
        return remote

    def _log_header(self, pipeline: Pipeline, estimator: Estimator | None, generated_codecs: bool) -> dict[str, Any]:
        bundle, options, clock = self._bundle, self._options, self._host.clock
        return {
            "exoloop": __version__,
            "rules": pipeline.hardware.rules,
            "clock": clock.NAME,
            "started_unix_s": clock.start_unix_s,
            "started_monotonic_s": clock.start_s,
            "bundle": str(bundle.folder.resolve()),
            "bundle_sha256": bundle.sha256,
            "device_file": bundle.device_text,
            "device": asdict(self._device),
            "parameters": {name: parameter._asdict() for name, parameter in pipeline.controller.parameters.items()},
            "modes": list(pipeline.controller.modes),
            "model": bundle.manifest["models"].get(MOMENTS),
            "gait_model": bundle.gait and bundle.gait.to_json(),
            "engine": "server" if options.server else engine_name(bundle, options.engine),
            "estimate_lag_steps": estimator.lag_steps if estimator else 0,
            "mass_kg": options.mass_kg,
            "pose_rad": self._pose.zeros_rad,
            "imu_rotations": self._pose.rotations,
            "generated_codecs": generated_codecs,
            "virtual": options.virtual,
            "hold_to_run": options.hold_to_run,
            "log_idle_s": None if options.seconds else options.log_idle_s,
            "heat_file": None if options.virtual else str(heat_path(self._device)),
            "warnings": [*virtual_warnings(bundle), *simulated_pin_warnings(self._device, options), *options.warnings],
        }


def _refuse_timed_arming(options: RunOptions) -> None:
    """It would bring the torque back after a fault or a stop, which only a person may do."""
    for _, command in options.timed_commands:
        if command["do"] == "arm" and not options.virtual:
            where = command.get("from", "timed_commands")
            raise InputError(
                f"{where}: a file of scheduled commands may not arm (switch on the torque of) a real device; delete "
                "the line, and use --arm or type `arm`"
            )


def _try_commands(options: RunOptions, assembly: Assembly) -> None:
    """A wrong command is bad input, and must not leave the run going with other values than were asked for."""
    spare = assembly.pipeline(options.mass_kg)
    for command in options.orders:
        spare.obey(command)
    for _, command in sorted(options.timed_commands, key=lambda timed: timed[0]):
        try:
            if command["do"] not in ("arm", "quit"):
                spare.obey(command)
        except InputError as error:
            raise InputError(f"{command.get('from', 'timed_commands')}: {error}") from None


def _default_log(device: Device) -> Path:
    return Path("logs", device.file_stem + time.strftime("-%Y%m%d-%H%M%S.mcap"))
