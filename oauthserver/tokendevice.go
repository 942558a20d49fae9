package oauthserver

// authorizeDevice is the device authorization endpoint (RFC 8628 §3.1).
func (s *Server) authorizeDevice(r clientRequest) (any, error) {
	if err := r.client.checkGrant(DeviceCode); err != nil {
		return nil, err
	}
	a, err := r.client.readAsk(r.params)
	if err != nil {
		return nil, err
	}
	return s.beginDevice(r.Context(), r.client, a)
}

// grantDevice follows RFC 8628 §3.4.
func (s *Server) grantDevice(r clientRequest) (reply *tokenReply, err error) {
	if err := r.need("device_code"); err != nil {
		return nil, err
	}
	err = s.pollDevice(r.Context(), r.client, r.value("device_code"), func(a approval) error {
		t, err := s.startSession(r, "device_code", a)
		if err == nil {
			reply, err = s.userReply(r.client, t, "")
		}
		return err
	})
	return reply, err
}
