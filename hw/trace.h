/* SPDX-License-Identifier: GPL-2.0-or-later */
#include "trace/trace-subprot_hw.h"
