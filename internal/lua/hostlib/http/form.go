package http

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"unicode"
)

const maxFields = 10_000

var errTooManyFields = errors.New("the form is past the limit of 10,000 fields")

// field is one value of a form.
type field struct {
	name, value string
	// A file has these too, and its content as the value.
	fileName, fileType string
}

func (f field) isFile() bool { return f.fileName != "" }

// parseForm returns the fields of a body in their order, or none if it is no form. They share no memory
// with it, so an app that keeps a name does not keep the photo that came with that.
func parseForm(contentType, body string) ([]field, error) {
	kind, parameters, _ := mime.ParseMediaType(contentType)
	switch kind {
	case "multipart/form-data":
		return parseMultipart(body, parameters["boundary"])
	case "application/x-www-form-urlencoded":
		if strings.Count(body, "&") >= maxFields {
			return nil, errTooManyFields
		}
		var fields []field
		for name, value := range QueryPairs(body) {
			fields = append(fields, field{name: name, value: value})
		}
		return fields, nil
	}
	return nil, nil
}

func parseMultipart(body, boundary string) (fields []field, err error) {
	if boundary == "" {
		return nil, errors.New("the form is malformed: its content type names no boundary")
	}
	// One reader goes ahead and measures each part, so that its memory is taken once.
	ahead, reader := multipart.NewReader(strings.NewReader(body), boundary), multipart.NewReader(strings.NewReader(body), boundary)
	buffer := make([]byte, 4<<10)
	for count := 0; ; count++ {
		_, size, err := copyPart(io.Discard, ahead, buffer)
		switch {
		case err == io.EOF: //nolint:errorlint // a wrapped one says that the form is cut short
			// mime/multipart gives this too for a body that ends within the headers of a part.
			if !strings.Contains(body, "--"+boundary+"--") {
				return nil, malformed(err)
			}
			return fields, nil
		case err != nil:
			return nil, malformed(err)
		case count == maxFields:
			return nil, errTooManyFields
		}
		var value strings.Builder
		value.Grow(int(size))
		part, _, err := copyPart(&value, reader, buffer)
		if err != nil {
			return nil, malformed(err)
		}
		if part.FormName() == "" {
			return nil, errors.New("the form is malformed: a part has no Content-Disposition with a name")
		}
		if f, filled := fieldOf(part, value.String()); filled {
			fields = append(fields, f)
		}
	}
}

func copyPart(to io.Writer, from *multipart.Reader, buffer []byte) (part *multipart.Part, size int64, err error) {
	if part, err = from.NextPart(); err == nil {
		size, err = io.CopyBuffer(to, part, buffer)
	}
	return part, size, err
}

func malformed(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the form is malformed: it ends before its last boundary")
	}
	return fmt.Errorf("the form is malformed: %.200s", strings.TrimPrefix(err.Error(), "multipart: "))
}

// fromBrowser undoes what a browser does to a name within quotes.
var fromBrowser = strings.NewReplacer("%22", `"`, "%0D", "\r", "%0A", "\n")

// fieldOf returns false for a file input in which nothing was chosen.
func fieldOf(part *multipart.Part, value string) (f field, filled bool) {
	f = field{name: strings.Clone(fromBrowser.Replace(part.FormName())), value: value}
	_, parameters, _ := mime.ParseMediaType(part.Header.Get("Content-Disposition")) // FormName has read it
	given, isFile := parameters["filename"]
	if isFile {
		f.fileName, f.fileType = baseName(fromBrowser.Replace(given)), strings.Clone(part.Header.Get("Content-Type"))
	}
	if isFile && f.fileType == "" {
		f.fileType = "application/octet-stream"
	}
	return f, !isFile || given != "" || value != ""
}

// baseName returns a name that leads to no other folder on any system, should the app make it part of a path.
func baseName(given string) string {
	name := strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, given[strings.LastIndexAny(given, `/\`)+1:])
	if strings.Trim(name, ". ") == "" {
		return "file"
	}
	return strings.Clone(name)
}
