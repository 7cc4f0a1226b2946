import json

import pytest

from asapd.links.zenoh.session import make_config, zenoh


@pytest.mark.parametrize(
    "key",
    [
        "transport/shared_memory/enabled",
        "transport/link/rx/max_message_size",
        "transport/unicast/open_timeout",
        "listen/endpoints",
    ],
)
def test_a_file_s_value_holds_even_if_it_is_zenoh_s_own_default(tmp_path, key):
    text = theirs = zenoh.Config().get_json(key)
    for name in reversed(key.split("/")):
        text = f"{{ {name}: {text}, /* JSON5 */ }}"
    (path := tmp_path / "zenoh.json5").write_text(f"// a comment\n{text} // another")
    assert json.loads(make_config(str(path)).get_json(key)) == json.loads(theirs)

    path.write_text("{transport: {shared_memory: {}}, listen: {}, mode: null}")
    config = make_config(str(path), mode="client")
    assert config.get_json(key) == make_config(None).get_json(key) != theirs
    assert config.get_json("mode") == '"client"'
