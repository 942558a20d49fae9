// Runs oidc-provider on a free loopback port, with its own login and consent pages.
// Any login name is an account. The arguments are the client's ID, secret and callback.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import Provider from 'oidc-provider';

const [clientID, clientSecret, callback] = process.argv.slice(2);
const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
const issuer = `http://127.0.0.1:${server.address().port}`;

const provider = new Provider(issuer, {
  clients: [{
    client_id: clientID,
    client_secret: clientSecret,
    redirect_uris: [callback],
    grant_types: ['authorization_code', 'refresh_token'],
  }],
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [randomUUID()] },
  claims: { email: ['email', 'email_verified'], profile: ['name'] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, email: `${sub}@example.com`, email_verified: true, name: `Name of ${sub}` }),
  }),
  pkce: { required: () => true },
  rotateRefreshToken: true, // and a second use revokes the grant
  ttl: { AccessToken: 600 },
});
server.on('request', provider.callback());
console.log(`Listening on ${issuer}`);
