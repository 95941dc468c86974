"""The kinds of model folder, behind one interface. Start at base.py."""
