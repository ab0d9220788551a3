"""Ages a block along a market path, to an ordinary run file at a later date."""

from vagpu.studies.roll.outlook import Outlook, named_outlook
from vagpu.studies.roll.rolling import Rolled, roll_inputs, rolled

__all__ = ["Outlook", "Rolled", "named_outlook", "roll_inputs", "rolled"]
