import shared

import vagpu


class Lapse(vagpu.LapseRule):
    def yearly_rate(self, situation, now):
        return shared.RATE + 0 * situation.account_value
