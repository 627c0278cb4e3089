package main

import (
	"encoding/binary"
	"slices"
	"strings"
	"time"
)

// ruleZone returns the zone that a TZ value such as "CET-1CEST,M3.5.0,M10.5.0/3" spells out, or nil if the value
// is no such rule. Small devices use that form. Go takes it for UTC, and reads it only at the end of a zone file.
func ruleZone(rule string) *time.Location {
	if _, err := time.LoadLocation(rule); err == nil || strings.HasPrefix(rule, ":") || strings.HasPrefix(rule, "/") {
		return nil
	}
	// RFC 8536: a header and a block with one zone and no transitions, once for each version of the format.
	block := append([]byte("TZif2"), make([]byte, 15)...)
	for _, count := range []uint32{0, 0, 0, 0, 1, 4} {
		block = binary.BigEndian.AppendUint32(block, count)
	}
	block = append(block, "\x00\x00\x00\x00\x00\x00UTC\x00"...)
	zone, _ := time.LoadLocationFromTZData(rule, slices.Concat(block, block, []byte("\n"+rule+"\n"))) // a bad rule reads as UTC
	return zone
}
