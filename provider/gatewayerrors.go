package provider

import (
	"errors"
	"net/http"

	"github.com/auth/auth"
)

// gatewayError returns one of the root's errors with a more exact message.
func gatewayError(kind error, message string) *auth.Error {
	e := auth.Error{}
	if known, ok := errors.AsType[*auth.Error](kind); ok {
		e = *known
	}
	e.Message = message
	return &e
}

// gatewayOutage keeps only the text of cause, so that an auth.Error inside it is
// not taken for a verdict on the caller.
func gatewayOutage(message string, cause error) error {
	e := gatewayError(auth.ErrUnavailable, message)
	e.Cause = errors.New(cause.Error())
	return e
}

// gatewayVerdict sorts the result of a host's hook into a refusal or an outage.
func gatewayVerdict(err error) error {
	if e, ok := errors.AsType[*auth.Error](err); err == nil || ok && e.Status == http.StatusForbidden {
		return err
	}
	return gatewayOutage("The sign-in could not be checked. Try again shortly.", err)
}
