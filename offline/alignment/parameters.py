"""The thresholds and costs of lining up. They were chosen on training sounds."""

from dataclasses import dataclass

from .onset_weighting import RATE

MS = RATE / 1000
"""Samples a millisecond."""


@dataclass(frozen=True)
class Parameters:
    """Lags are in samples at 8 kHz, and a slice is 1.024 s."""

    # 1. Coarse search
    possible_z: float = 3.5
    """Unrelated speech reaches this somewhere in any minute. Two probes that agree on such a lag make an anchor."""
    likely_z: float = 4.5
    """A lag with this onset correlation is tried on the probe's own slices."""
    strong_z: float = 7.5
    """Unrelated speech hardly ever reaches this, so one probe makes an anchor."""
    rival_share: float = 0.75
    """Lags with this share of a probe's best correlation may be repeats of one sound."""
    max_probes: int = 256
    """So many are searched for in a reference of an hour or more, and more in a shorter one: time stays linear."""
    new_lag_evidence: float = 14.0
    """A lag that a second search finds for unexplained slices needs this much to be tracked."""

    # 2. Tracking
    shown_evidence: float = 3.5
    """A slice with more than this shows its lag."""
    plain_evidence: float = 8.0
    """With this much it is neither chance nor an echo."""
    move_cost: float = 1.5
    """Of a move to the next cell, as drift and a walking talker ask."""
    jump_cost: float = 10.0
    pause_cost: float = 17.0
    pause_lag: float = 300 * MS
    """A longer jump is a pause, and may lead anywhere."""
    coherent_z: float = 6.5
    """Waveforms are shared if the echo patterns of alternate slices match this well, or if their peaks are high."""
    incoherent_evidence: tuple[float, float, float] = 12.0, 25.0, 70.0
    """What onsets alone need for a run: within 2 s of a coherent run's lag, elsewhere, and with no coherent run."""

    ample_evidence: float = 100.0
    """That of several seconds of shared speech."""

    # 4. Change points
    passage_evidence: float = 12.0
    """A passage whose echo pattern is new needs this much to count."""
    same_pattern_z: float = 5.0
    """Two echo patterns that match this well where they lie show that there is no step between them."""
    shifted_pattern_z: tuple[tuple[float, ...], tuple[float, ...]] = (4 * MS, 8 * MS, 15 * MS), (17.0, 11.0, 7.0)
    """Shifts, and the matches that show a step of that size. A voice's pitch can mimic a small one."""
    sway: float = 0.6 * MS
    """A talker's swaying shifts a pattern by up to this much."""
    sro_error: float = 5e-6
    """A clock strays from its mean rate by up to this much."""
    links: int = 3
    """A passage is tied to so many earlier ones with its pattern."""
    link_reach: int = 32
    """Those are sought among so many passages: about a minute."""
    jump_weight: tuple[tuple[float, ...], tuple[float, ...]] = (
        (0, 20 * MS, 35 * MS, 120 * MS, 300 * MS),
        (0, 0.3, 1, 4, 1000),
    )
    """Jumps of the lag, and how far each speaks for a step, which costs 1. Talkers 6 m apart can differ by 35 ms."""
    start_s: float = 1.1
    """A step within this time of a recorder's start is only its starting up."""
    wander_s: float = 150.0
    """A crystal's rate wanders with its temperature, so a long recording's time map bends this often."""

    # 5. Time maps, and offsets across pairs
    quiet_per_db: float = 0.03
    """A step goes to a place that is 1 dB quieter at the price of this many rows that disagree, each of 16 ms."""
    max_partners: int = 3
    """Each file is compared with so many others."""
    talker_reach: float = 15 * MS
    """The offset leaves no talker further off than this, if it can: combining looks 20 ms either way."""

    # Calls
    line: float = 800 * MS
    """Over a line, a voice's lag may differ by this much from turn to turn: twice the 400 ms of ITU-T G.114."""
    deaf_db: float = 30.0
    """A recording that has a voice this much further down than its partner has is not in the room with it."""
    copy_fit: float = 0.5
    """A track's wave fits its copy in a call better than this. Opus at 16 kbit/s left 0.67, and a room 0.2 to 0.4."""
    explained_share: float = 0.85
    """The other recordings account for at least this share of a guide's speech."""

    # 6. Findings
    hall: float = 60 * MS
    """Between microphones 20 m apart, a talker's lag is up to this far from the recorders' own."""
    audible_slices: int = 3
    """A stretch must have so many slices of sound that do not fit before it is a finding."""
    rival_fit: float = 0.9
    """Another lag that fits this well, against the chosen one, cannot be ruled out."""


PARAMETERS = Parameters()
