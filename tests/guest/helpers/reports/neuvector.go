// A netlink dump of the TCP sockets is read into 5120 bytes.
// https://github.com/neuvector/neuvector/pull/2675
//
// SPDX-License-Identifier: GPL-2.0-or-later

package main

import (
	"log"
	"syscall"
)

func main() {
	const socketDiagnostics, byFamily = 4, 20
	for i := 0; i < 200; i++ {
		fd, _ := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
		syscall.Listen(fd, 1)
	}
	fd, _ := syscall.Socket(syscall.AF_NETLINK, syscall.SOCK_RAW, socketDiagnostics)
	syscall.Write(fd, []byte{72, 0, 0, 0, byFamily, 0, 1, 3,
		16: syscall.AF_INET, syscall.IPPROTO_TCP, 20: 255, 255, 71: 0})
	buffer := make([]byte, 5120)
	n, _, err := syscall.Recvfrom(fd, buffer, 0) /* guilty */
	if err == nil {
		_, err = syscall.ParseNetlinkMessage(buffer[:n])
	}
	if err != nil {
		log.SetFlags(0)
		log.Fatal("error in netlink message: ", err)
	}
}
