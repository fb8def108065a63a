"""The five papers, reproduced through the public interface. `python -m experiments` writes results/ again."""
