paths:
  /v1/branches/{id}/roles:
    post:
      operationId: addRole
      tags: [Database roles]
      summary: Add a database role to a dedicated branch, or change one
      description: >-
        If the branch lists the role already, the fields that are left out keep their values. So the name alone
        changes nothing, and returns the caller's own URLs. A role that a migration has made gets its login this way.
        Only owners may change main's roles, or ask for a role with replication.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name]
              properties:
                name: {type: string, description: "Up to 63 letters, digits, underscores, hyphens and dots.", examples: [analyst]}
                login: {type: boolean, description: True by default.}
                read_schemas:
                  type: array
                  maxItems: 100
                  items: {type: string, minLength: 1}
                  description: The role may read their tables, and those that the owner role creates there later.
                grant_to:
                  type: array
                  maxItems: 20
                  items: {type: string}
                  description: "The roles that may SET ROLE to this one: owner, rw, ro or others that were added."
                replication: {type: boolean, description: "The role may use logical replication, which shows it every row that changes."}
      responses:
        "200":
          description: The role, which was as asked already.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/BranchRole"}
        "201":
          description: The role. If it has a login, the URLs hold the caller's own password.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/BranchRole"}
        "202":
          description: The role, and the job that applies it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/BranchRoleWithJob"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listRoles
      tags: [Database roles]
      summary: List the roles that were added to a branch or that it has inherited, oldest first
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of roles, without URLs.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/BranchRole"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/roles/{name}:
    delete:
      operationId: dropRole
      tags: [Database roles]
      summary: Drop a database role, ending its passwords and sessions
      description: A role that owns objects or that a policy names stays in PostgreSQL without a login, and a warning says so.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: name, in: path, required: true, schema: {type: string}}
        - $ref: "#/components/parameters/prefer"
      responses:
        "200":
          description: The role that was dropped.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/BranchRole"}
        "202":
          description: The role, and the job that drops it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/BranchRoleWithJob"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    BranchRoleFields:
      type: object
      required: [branch_id, name, status, login, replication, read_schemas, grant_to, created_by, created_at]
      properties:
        branch_id: {type: string, pattern: ^br_}
        name: {type: string}
        status: {type: string, enum: [creating, active, deleting, deleted]}
        login: {type: boolean}
        replication: {type: boolean}
        read_schemas: {type: array, items: {type: string}}
        grant_to: {type: array, items: {type: string}}
        created_by: {$ref: "#/components/schemas/ActorID"}
        created_at: {$ref: "#/components/schemas/Time"}
        database_url: {type: string, description: On the pooled port.}
        direct_url: {type: string, description: "On the direct port, which also carries replication."}
        warnings: {type: array, items: {type: string}}
    BranchRole:
      $ref: "#/components/schemas/BranchRoleFields"
      unevaluatedProperties: false
    BranchRoleWithJob:
      $ref: "#/components/schemas/BranchRoleFields"
      unevaluatedProperties: false
      required: [job_id]
      properties:
        job_id: {$ref: "#/components/schemas/JobID"}
