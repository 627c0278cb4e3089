package engine

func stringLen(t *thread, slot int, args []value) int {
	if !argument(args, 0).isString() {
		return declined
	}
	return t.result(slot, integer(len(args[0].text())))
}

func stringByte(t *thread, slot int, args []value) int {
	i, ok := optionalInteger(args, 1, 1)
	if !ok || !argument(args, 0).isString() || i < 1 || i > len(args[0].text()) || len(args) > 2 && args[2] != args[1] {
		return declined
	}
	return t.result(slot, integer(int(args[0].text()[i-1])))
}

func stringChar(t *thread, slot int, args []value) int {
	if code, ok := argument(args, 0).integer(); ok && len(args) == 1 && uint(code) < 256 {
		return t.result(slot, characters[code])
	}
	return declined
}

func stringSub(t *thread, slot int, args []value) int {
	first, firstOK := argument(args, 1).integer()
	last, lastOK := optionalInteger(args, 2, -1)
	if !firstOK || !lastOK || !args[0].isString() {
		return declined
	}
	s := args[0].text()
	if first < 0 {
		first += len(s) + 1
	}
	if last < 0 {
		last += len(s) + 1
	}
	first, last = max(first, 1), min(last, len(s))
	switch size := last - first + 1; {
	case size <= 0:
		return t.result(slot, emptyString)
	case size > 16 && size >= len(s)/4: // a smaller piece would keep too much alive
		return t.result(slot, newString(s[first-1:last]))
	}
	return t.result(slot, copyString(s[first-1:last]))
}

var emptyString = intern("")
