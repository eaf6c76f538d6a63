// How each driver connects. The URLs come from the environment, so no snippet holds a password.
// A test holds the texts between backticks to the examples of the manual.

const nodeNote = 'This driver checks the server’s certificate. If the server made its own, save the CA certificate and start Node.js with NODE_EXTRA_CA_CERTS=/path/to/ca.crt. That has no effect in .env.'
const caNote = 'This checks the server’s certificate. If the server made its own, save the CA certificate as ca.crt. If a public authority signed it, leave out the setting that names ca.crt.'

/** @type {{name: string, files: [name: string, text: string][], note?: string}[]} */
export const snippets = [
  { name: 'Prisma 7', note: `Prisma reads .env only through the dotenv package. ${nodeNote}`, files: [
    ['prisma.config.ts', `import 'dotenv/config'
import { defineConfig, env } from 'prisma/config'

export default defineConfig({
  datasource: { url: env('DIRECT_URL') },
})`],
    ['db.ts', `import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from './generated/client.ts'

const adapter = new PrismaPg({ connectionString: process.env.DATABASE_URL })
export const prisma = new PrismaClient({ adapter })`],
  ] },
  { name: 'Prisma 6', note: 'Neither pgbouncer=true nor a shadowDatabaseUrl is needed.', files: [
    ['prisma/schema.prisma', `datasource db {
  provider  = "postgresql"
  url       = env("DATABASE_URL")
  directUrl = env("DIRECT_URL")
}`],
  ] },
  { name: 'node-postgres', note: nodeNote, files: [
    ['db.js', `import pg from 'pg'

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })`],
  ] },
  { name: 'postgres.js', note: caNote, files: [
    ['db.js', `import { readFileSync } from 'node:fs'
import postgres from 'postgres'

const url = new URL(process.env.DATABASE_URL)
const sql = postgres(url.href, { ssl: { ca: readFileSync('ca.crt'), host: url.hostname } })`],
  ] },
  { name: 'psycopg', files: [
    ['db.py', `import os
import psycopg

with psycopg.connect(os.environ["DATABASE_URL"]) as conn:
    print(conn.execute("SELECT 40 + %s", [2]).fetchone()[0])`],
  ] },
  { name: 'pgx', files: [
    ['main.go', `pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
if err != nil {
	log.Fatal(err)
}
defer pool.Close()`],
  ] },
  { name: 'JDBC', note: 'A JDBC URL has no user and password in it, so they are given separately.', files: [
    ['Main.java', `URI url = URI.create(System.getenv("DATABASE_URL"));
String[] login = url.getUserInfo().split(":", 2);
String jdbcUrl = "jdbc:postgresql://" + url.getHost() + ":" + url.getPort() + url.getRawPath() + "?" + url.getRawQuery();

try (Connection conn = DriverManager.getConnection(jdbcUrl, login[0], login[1]);
     PreparedStatement select = conn.prepareStatement("SELECT 40 + ?")) {
    select.setInt(1, 2);
    ResultSet rows = select.executeQuery();
}`],
  ] },
  { name: 'Npgsql', note: `Npgsql takes keywords and no URL. ${caNote}`, files: [
    ['Program.cs', `using System;
using Npgsql;

var url = new Uri(Environment.GetEnvironmentVariable("DATABASE_URL")!);
var login = url.UserInfo.Split(':', 2);
var settings = new NpgsqlConnectionStringBuilder
{
    Host = url.IdnHost,
    Port = url.Port,
    Database = Uri.UnescapeDataString(url.AbsolutePath.TrimStart('/')),
    Username = Uri.UnescapeDataString(login[0]),
    Password = Uri.UnescapeDataString(login[1]),
    SslMode = SslMode.VerifyFull,
    RootCertificate = "ca.crt",
};
await using var source = NpgsqlDataSource.Create(settings.ConnectionString);`],
  ] },
  { name: 'Rails', note: 'Rails reads DATABASE_URL by itself. Migrations need the owner’s role.', files: [
    ['Shell', 'DATABASE_URL="$DIRECT_URL" bin/rails db:migrate'],
  ] },
  { name: 'psql', files: [['Shell', 'psql "$DIRECT_URL"']] },
]
