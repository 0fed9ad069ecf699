"""From harm to findings: one for each cause that would harm a device, and a note for each that would not."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vnalab.calibration.findings import Finding
from vnalab.checks.accounts import Account
from vnalab.checks.faults import Fault
from vnalab.checks.harm import Assessment
from vnalab.checks.noise import likely_peak
from vnalab.checks.wording import definition_in_words, fault_in_words, scale_of_the_match
from vnalab.files.quantities import show
from vnalab.rf.arrays import Mask, Real
from vnalab.rf.grid import bands, describe_bands, share_of_span, within
from vnalab.solvers.method import Readings

# `residual` is what a named fault may do to the worst device. Where all is everyday, nothing can be mended, and
# few devices are the worst one, so each of these kinds of harm may be so many times that before it warns.
_MENDABLE = 0.6
_NAMED = 2.2
_SEEN = 3.0
_UNSEEN = 6.0
_DOUBT = 1.5
_MISFIT = 3.3
# A calibration fails if it is grossly wrong over this part of its span, in hertz.
_FAILING_SPAN = 0.4
_MAY_BE_A_TOUCHDOWN = 0.3
# A fault this large distorts the very terms that its size was found with.
_NOT_LINEAR = 0.1
_HARDLY = 0.2
_NARROW = 0.2
_OR_THE_NETWORK = "But if the network itself reflects unlike its estimate, all may be well."


@dataclass(frozen=True, eq=False)
class Cause:
    """`harm` is its likely error of a device by frequency, and `tolerated` the most that is harmless."""

    finding: Finding
    harm: Real
    tolerated: float
    rests_on_an_estimate: bool = False

    @property
    def risk(self) -> Real:
        return np.asarray(np.nan_to_num(self.harm / self.tolerated, nan=np.inf))


class Causes:
    """`remarks` are the solver's: they explain harm where there is some, and are notes where there is none."""

    def __init__(
        self,
        readings: Readings,
        assessment: Assessment,
        remarks: Sequence[Finding],
        polished: Callable[[Sequence[Fault]], Fault],
    ) -> None:
        self._polished = polished
        self._readings, self._assessment, self._remarks = readings, assessment, remarks
        self._frequency, self._limits = readings.frequency, readings.settings.checks
        # Once judged: the most that any named cause does, which no bound may be below.
        self.named_harm: Real = np.zeros(len(self._frequency))

    def judged(self, mistakes: Sequence[Cause] = ()) -> tuple[list[Finding], list[str]]:
        """The findings, likeliest first, and the notes."""
        named, others = [*mistakes, *self._named()], list(self._unnamed())
        harmful = [cause for cause in named if cause.risk.max() > 1]
        # Beside a named fault, the rest is mostly its echo.
        echo = np.max([0 * self._frequency, *(cause.harm for cause in harmful)], axis=0)
        self.named_harm = echo
        others = [
            cause for cause in others if (cause.harm > echo)[cause.risk >= min(cause.risk.max(), 1)].any()
        ]
        together = np.sqrt(sum((cause.risk**2 for cause in others), 0 * echo))
        others.sort(key=lambda cause: -np.minimum(cause.risk, 3)[together > 1].sum())
        findings = [self._with_harm(cause.finding, cause.harm, cause.risk > 1) for cause in harmful]
        covered = echo > self._limits.residual
        for cause in others:
            # One cause is enough for any one frequency.
            affected = (together > 1) & (cause.risk > 0.5 * together)
            if (affected & ~covered).sum() > 0.5 * affected.sum():
                findings.append(self._with_harm(self._by_remark(cause, affected), cause.harm, affected))
            covered |= affected
        if findings and self._fails(harmful):
            findings[0] = replace(findings[0], severity="fail")
        said = {finding.kind for finding in findings}
        notes = [self._as_note(cause) for cause in named if cause not in harmful]
        harmed = within(self._frequency, [band for finding in findings for band in finding.bands])
        harmed |= self._assessment.harm.bound > self._limits.usable_error
        for remark in self._remarks:
            if remark.kind not in said:
                # A remark is one sentence on what is so, and then what to do about it.
                fact = remark.message.rpartition(". ")[0] or remark.message.removesuffix(".")
                harmless = not (harmed & within(self._frequency, remark.bands)).any()
                notes.append(f"{fact}. By itself that harms no device here." if harmless else f"{fact}.")
        return findings, notes

    def _fails(self, named: Sequence[Cause]) -> bool:
        harm, limit = self._assessment.harm, self._limits.fail_residual
        # What is no larger than the method leaves open anyway is not certain enough to fail on.
        seen = np.max([harm.seen, *(cause.harm for cause in named)], axis=0) - harm.unseen
        wrong = np.max([seen, harm.noise, harm.misfit], axis=0)
        grossly = (
            bool(named) and seen.max() > 2 * limit and share_of_span(self._frequency, seen > limit) > 0.1
        )
        if named and all(cause.rests_on_an_estimate for cause in named):
            return grossly
        return grossly or share_of_span(self._frequency, ~(wrong < limit)) > _FAILING_SPAN

    def _with_harm(self, finding: Finding, harm: Real, affected: Mask) -> Finding:
        stretches = bands(self._frequency, affected)
        size = float(np.nan_to_num(harm[affected], nan=np.inf).max())
        words = f"by up to {size:.2g}" if size < 1 else "by 1 or more"
        place = f"at {describe_bands(stretches)}"
        if len(stretches) > 3:
            place = f"within {describe_bands(((stretches[0][0], stretches[-1][1]),))}"
        message = f"{finding.message.strip()} Devices may be off {words}, {place}."
        return replace(finding, message=message, bands=stretches)

    def _as_note(self, cause: Cause) -> str:
        size = max(float(cause.harm.max()), 0.001)
        return f"{cause.finding.message.strip()} That moves a device by {size:.1g} at most."

    def _by_remark(self, cause: Cause, affected: Mask) -> Finding:
        """Where the solver knows why errors are magnified, that is the cause."""
        for remark in self._remarks:
            if remark.kind == "conditioning" and within(self._frequency, remark.bands)[affected].mean() > 0.6:
                return replace(remark, severity="warn")
        return cause.finding

    def _named(self) -> Iterator[Cause]:
        assessment, tolerated = self._assessment, self._limits.residual
        before = np.zeros_like(assessment.belief.accounts[0].change.devices[0])
        for rivals in assessment.accounts.rivals:
            harms = [assessment.harm_of(account.change.devices[0] - before) for account, _ in rivals]
            probabilities = np.array([probability for _, probability in rivals])
            harm = probabilities @ harms / probabilities.sum()
            # Where the standards disagree far more than that, what one fault would do is lost in it.
            harm[harm < np.hypot(assessment.harm.misfit, assessment.harm.noise)] = 0
            before = rivals[0][0].change.devices[0]
            faults = [(account.faults[-1], probability) for account, probability in rivals]
            if harm.max() > _NOT_LINEAR:
                best = self._polished([fault for fault, _ in faults])
                others = [item for item in faults[1:] if item[0].deviation is not best.deviation]
                faults = [(best, faults[0][1]), *others]
            if scale := scale_of_the_match(faults[0][0], self._readings):
                harm = np.maximum(harm, 2 * abs(scale - 1) / (scale + 1))
            # A bad touchdown is soon mended. A kit that is a little off, or probes that couple, are more like everyday.
            mendable = sum(
                p for fault, p in faults if fault.deviation.cause in ("contact", "placement", "cable")
            )
            limit = tolerated * (_MENDABLE if mendable > _MAY_BE_A_TOUCHDOWN else _NAMED)
            if finding := fault_in_words(faults, self._readings, harm.max() > limit):
                by_estimate = self._rests_on_an_estimate(rivals[0][0])
                if by_estimate and harm.max() > limit:
                    finding = replace(finding, message=f"{finding.message} {_OR_THE_NETWORK}")
                yield Cause(finding, harm, limit, by_estimate)
        for remark in self._remarks:
            # A fit's doubt is a standard deviation, and so is weighed as noise is.
            if remark.kind in ("fit", "definition") and assessment.harm.doubt.max() > _DOUBT * tolerated:
                yield Cause(remark, assessment.harm.doubt, _DOUBT * tolerated)
                break
        if assessment.harm.switch_terms.any():
            message = (
                "The standards disagree as they would if their files were raw ratios, and the job gives no switch "
                'terms. Add switch_terms = "FILE.s2p", or give the a and b waves.'
            )
            yield Cause(
                Finding("warn", message, (), (), "switch terms"), assessment.harm.switch_terms, tolerated
            )

    def _rests_on_an_estimate(self, account: Account) -> bool:
        """Whether a network that is not as estimated would leave the same misfits as these faults."""
        assessment = self._assessment
        sizes = np.abs(account.change.misfits[0]).mean(axis=1)
        of_network = np.array([item.role == "network" for item in assessment.few.misfits])
        hinted = sizes[assessment.of_sort("hint") & of_network].max(initial=0)
        return bool(sizes[assessment.of_sort("firm", "gain")].max(initial=0) < _HARDLY * hinted)

    def _unnamed(self) -> Iterator[Cause]:
        harm, tolerated = self._assessment.harm, self._limits.residual
        yield Cause(self._everyday(), harm.seen, _SEEN * tolerated)
        message = (
            "This method cannot check its standards' definitions and landings well enough for this band. Verify it "
            "on a known device, or state how little they vary in [uncertainty]."
        )
        yield Cause(Finding("warn", message, (), (), "tolerance"), 2 * harm.unseen, 2 * _UNSEEN * tolerated)
        # Noise, spikes and misfits that nothing explains are all one thing: the data is not to be relied on there.
        noise = harm.noise * likely_peak(harm.noise) / max(harm.noise.max(), 1e-30)
        misfit = np.hypot(harm.misfit, harm.leakage)
        # Except that a degenerate band is no reason for what else happens outside it.
        bands_of_remarks = [
            band for item in self._remarks if item.kind == "conditioning" for band in item.bands
        ]
        apart = ~within(self._frequency, bands_of_remarks) & (np.maximum(misfit, harm.spikes) > 3 * noise)
        apart &= np.maximum(misfit, harm.spikes) > _MISFIT * tolerated / 2
        narrow = bool(bands_of_remarks) and share_of_span(self._frequency, apart) < _NARROW
        for part in (~apart, apart) if narrow else (np.ones(len(noise), bool),):
            yield self._rough(*(np.where(part, values, 0.0) for values in (noise, harm.spikes, misfit)))

    def _rough(self, noise: Real, spikes: Real, misfit: Real) -> Cause:
        tolerated = _MISFIT * self._limits.residual
        largest = np.max([noise, spikes, misfit], axis=0)
        worst = largest >= min(largest.max(), tolerated)
        # Noise that rises steeply, as at a band's edge, is underrated, and the rest of it passes for a misfit.
        shares = [np.count_nonzero(worst & (part >= 0.7 * largest)) for part in (4 * noise, spikes, misfit)]
        finding = (self._noise, self._spike, self._misfit)[int(np.argmax(shares))]()
        return Cause(finding, np.sqrt(noise**2 + spikes**2 + misfit**2), tolerated)

    def _everyday(self) -> Finding:
        """No one fault stands out, so the deviation that does most is named."""
        accounts, belief = self._assessment.accounts, self._assessment.belief
        pairs = zip(belief.accounts, belief.probabilities, strict=True)
        faults = [(account.faults[-1], probability) for account, probability in pairs if account.faults]
        likely = sum(probability for _, probability in faults) > 0.5
        if likely and (finding := fault_in_words(faults, self._readings, True)):
            return finding
        amounts = belief.probabilities @ belief.amounts
        effects = np.abs(amounts) * np.abs(accounts.slopes.devices).max(axis=(1, 2))
        on_paper = np.array([item.value is not None or item.cause == "loss" for item in accounts.deviations])
        order = [index for index in np.argsort(-effects * (1 + on_paper)) if accounts.deviations[index].roles]
        suspects = tuple(
            dict.fromkeys(name for index in order[:3] for name in accounts.deviations[index].roles[:1])
        )
        first = accounts.deviations[order[0]]
        if first.cause == "scatter":
            message = (
                "The standards disagree as if by small differences between touchdowns. Land more exactly."
            )
            return Finding("warn", message, (), (), "tolerance")
        if first.cause == "definition":
            likeliest = definition_in_words(Fault(first, amounts[order[0]] * first.scale), self._readings)
            message = f"The standards disagree by small errors in the kit, most likely this one. {likeliest}"
            return Finding("warn", message, suspects, (), "tolerance")
        if first.cause == "loss":
            message = (
                f"{first.roles[0]}: seems to lose more than the kit says. State its loss and loss_frequency."
            )
            return Finding("warn", message, suspects, (), "tolerance")
        offset = show(abs(amounts[order[0]] * first.scale), "m", 1)
        place = f"{first.roles[0]} ({offset})" if first.cause == "placement" else first.roles[0]
        message = (
            f"The standards disagree as if by small differences between touchdowns, most of all on {place}. "
            "This band needs more exact landings, or a method with standards to spare."
        )
        return Finding("warn", message, suspects, (), "tolerance")

    def _noise(self) -> Finding:
        message = "The sweeps are too noisy. Lower the IF bandwidth, raise the power, or leave those frequencies out."
        return Finding("warn", message, (), (), "noise")

    def _spike(self) -> Finding:
        spiky = self._assessment.spiky
        name = max(spiky, key=lambda role: spiky[role].max())
        return Finding("warn", f"{name}: is not smooth. Look for a resonance, or a loose connector.", (name,))

    def _misfit(self) -> Finding:
        assessment = self._assessment
        harm, misfits = assessment.harm, assessment.few.misfits
        sorts = ("leak",) if harm.leakage.max() > harm.misfit.max() else ("firm", "gain")
        sizes = np.minimum(np.abs(assessment.left), 1).mean(axis=1) * assessment.of_sort(*sorts)
        order = [index for index in np.argsort(-sizes) if sizes[index] >= 0.5 * sizes.max()]
        suspects = tuple(dict.fromkeys(misfits[index].role for index in order))[:3]
        worst = misfits[order[0]]
        if worst.sort == "leak":
            message = (
                f"{worst.role}: {worst.words}, which this method does not remove. Check that it is the right "
                "standard, or use a method for leakage."
            )
            return Finding("warn", message, suspects, (), "crosstalk")
        message = (
            f"{worst.role}: {worst.words}, and no one fault explains it. Check that the standards are what the kit "
            "says and that their connections repeat, or leave those frequencies out."
        )
        return Finding("warn", message, suspects)
