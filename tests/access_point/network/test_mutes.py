from builders import small_room
from micscout.access_point.network.members import MAX_NODES
from micscout.access_point.network.mutes import Mutes
from micscout.common.grid import HOP, HOP_S
from micscout.common.protocol import wire
from virtual_network import VirtualNetwork


def test_no_sound_from_the_time_of_a_mute_leaves_the_node():
    network = VirtualNetwork()
    network.add("a", small_room(4).audio[:, 0], shares_audio=True)
    mutes = network.coordinator.arbiter.mutes
    mutes.mute("a", network.run(3).now)
    mutes.unmute("a", network.run(3).now)
    sent = [message for message in network.run(5).sent["a"] if isinstance(message, wire.AudioHops)]
    times_s = [(audio.first + hop) * HOP_S for audio in sent for hop in range(len(audio.data) // (2 * HOP))]
    assert min(times_s) < 3 and max(times_s) > 10
    assert not [time_s for time_s in times_s if 3.2 < time_s < 6.1]


def test_the_names_are_limited_until_one_is_lifted():
    mutes = Mutes()
    assert all(mutes.mute(str(number), 0.0) for number in range(MAX_NODES))
    assert mutes.mute("0", 0.0) and not mutes.mute("more", 0.0)
    mutes.unmute("0", 0.0)
    assert mutes.mute("more", 10.0) and "more" in mutes and "0" not in mutes
