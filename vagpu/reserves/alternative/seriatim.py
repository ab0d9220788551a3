from vagpu.reserves.seriatim import for_each_contract

__all__ = ["for_each_contract"]
