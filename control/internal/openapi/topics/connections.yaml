paths:
  /v1/branches/{id}/connections:
    get:
      operationId: listConnections
      tags: [Connections]
      summary: List the live clients of a branch, oldest first
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of clients.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/Connection"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/connections/{connection_id}:
    delete:
      operationId: endConnection
      tags: [Connections]
      summary: End a client, rolling back its transaction
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: connection_id, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: The client as it was.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Connection"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    Connection:
      type: object
      additionalProperties: false
      required: [id, address, port, role, database_name, application_name, state, connected_at, holder_id, holder, shared]
      properties:
        id: {type: string, pattern: ^conn_}
        address: {type: string}
        port: {type: string, enum: [direct, pooled]}
        pool_mode: {type: string, enum: [session, transaction], description: The project's when the client logged in. Absent on the direct port.}
        role: {type: string}
        holder_id: {type: [string, "null"], description: The user or service token whose password the client gave. Null for a shared password.}
        holder: {type: [string, "null"], description: That user's address or that token's name.}
        shared: {type: boolean, description: The password is nobody's own.}
        database_name: {type: string, description: "The branch's database, or one of its scratch databases."}
        application_name: {type: string, description: As given at the login.}
        state: {type: string, enum: [idle, waiting, active, idle in transaction]}
        pin_reason: {type: string, description: "Why a client in transaction mode keeps its backend, if it does.", examples: [listen, advisory_lock]}
        connected_at: {$ref: "#/components/schemas/Time"}
