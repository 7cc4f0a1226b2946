"""Prophesee's EVT3, as messages carry it."""

from asapd.formats.word_decoder import Encoding, WordDecoder


class Evt3Decoder(WordDecoder):
    def __init__(self) -> None:
        super().__init__(Encoding.EVT3)
