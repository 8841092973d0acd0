"""Carrying out a controller's orders on one radio. No sockets here."""

import logging
from collections.abc import Callable

from sdrcoop.agent import bench, gain_steps, interference, measurements
from sdrcoop.agent.burst import BurstRole
from sdrcoop.agent.transceiver import Transceiver
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.phy.sounding import probe
from sdrcoop.resources import as_shortage
from sdrcoop.wire import messages as m
from sdrcoop.wire import sounding
from sdrcoop.wire.bench import BenchOrder

logger = logging.getLogger(__name__)


class OrderHandler:
    def __init__(self, radio: Transceiver) -> None:
        self._radio = radio
        self._burst: BurstRole | None = None
        self._trouble: m.Refusal | None = None

    def serve(self, request: m.Request, reply: Callable[[m.Answer], None]) -> None:
        """Answer, and then use the wait for the next order. Trouble in that time is the next answer."""
        trouble, self._trouble = self._trouble, None
        if trouble and not isinstance(request.order, m.Configure):
            reply(trouble)
            return
        try:
            self._radio.seek(request.sim_step)
            answer = self._obey(request.order)
        except Exception as error:
            answer = self._fail(error)
        reply(answer)
        try:
            if self._burst and isinstance(request.order, m.StartBurst | m.Send | m.Listen):
                self._burst.work_ahead()
        except Exception as error:
            self._trouble = self._fail(error)

    def _fail(self, error: Exception) -> m.Refusal:
        """Every failure ends the burst and silences the radio. After a fault it is opened afresh."""
        self._burst = None
        error = as_shortage(error) or error
        silent = self._radio.force_silence() if isinstance(error, InputError) else self._radio.close()
        problem = str(error)
        if not isinstance(error, SdrcoopError):
            logger.error("an order failed unexpectedly", exc_info=error)
            problem = f"the agent failed unexpectedly: {error!r}"
        if not silent:
            problem += " The radio could be neither closed nor silenced, and may still be radiating."
        problem = problem.encode(errors="backslashreplace").decode()  # MessagePack takes only valid UTF-8
        return m.Refusal("input" if isinstance(error, InputError) else "fault", problem)

    def _obey(self, order: m.Order) -> m.Answer:
        radio = self._radio
        match order:
            case m.Configure(settings):
                self._burst = None
                return m.Configured(*radio.configure(settings))
            case m.Silence():
                radio.silence()
            case m.MeasureNoise():
                return measurements.noise(radio)
            case m.SendProbe(identity, power_db):
                radio.set_gains(power_db)
                radio.transmit(probe(identity))
            case m.MeasureLink(identity, precise):
                return measurements.link(radio, identity, precise)
            case m.MeasureSelf():
                return measurements.self_interference(radio)
            case sounding.SurveyNoise(listen_s):
                return interference.listen(radio, listen_s)
            case sounding.SoundLink(identity, deep):
                return measurements.link_with_echoes(radio, identity, deep)
            case sounding.MeasureGainSteps():
                return gain_steps.measure(radio)
            case sounding.CorrectGains(errors_db):
                radio.correct_gains(errors_db)
            case m.PrepareBurst():
                self._burst = BurstRole(radio, order)
            case _ if isinstance(order, BenchOrder):
                return bench.obey(radio, order)
            case _:
                return self._obey_in_burst(order)
        return m.Done()

    def _obey_in_burst(self, order: m.Order) -> m.Answer:
        burst = self._burst
        if burst is None:
            raise SdrcoopError("no burst is under way.")
        match order:
            case m.StartBurst():
                burst.start(order)
            case m.Send(block):
                burst.send(block)
            case m.Listen(block):
                burst.listen(block)
            case m.FinishBurst():
                self._radio.silence()
            case m.FetchCapture(block):
                return burst.recording(block)
        return burst.progress()
