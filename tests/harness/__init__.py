# SPDX-License-Identifier: GPL-2.0-or-later
"""Boot guests and drive them, for the tests and the benchmark."""
