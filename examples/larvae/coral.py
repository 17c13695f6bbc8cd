"""The larvae of Acropora millepora, with the rates of Connolly and Baird (2010)."""

from slimgen.language import exp, where
from slimocean import Behaviour

DAY = 86400


class Millepora(Behaviour):
    def survival(self, age):
        return exp(-((0.043 * age / DAY) ** 0.57))

    def maturing(self, particle):
        return where(particle.age > 3.239 * DAY, 0.18 / DAY, 0)

    def fading(self, particle):
        return 0.05 / DAY

    def settling(self, particle):
        return 1 / DAY
