# SPDX-License-Identifier: GPL-2.0-or-later
"""A model of the arithmetic of Power ISA 3.1, in exact integers.

It is an oracle only as long as it follows the ISA: never change it to agree with
an emulator.
"""
