// A test expects a fixture's resident size to be 1981 pages of 4096.
// https://github.com/prometheus/procfs/issues/23
//
// SPDX-License-Identifier: GPL-2.0-or-later

package main

import (
	"fmt"
	"os"
)

func residentMemory(pages int) int { return pages * os.Getpagesize() }

func main() {
	if have := residentMemory(1981); have != 1981*4096 { /* guilty */
		fmt.Println("unexpected resident memory:", have)
		os.Exit(1)
	}
}
