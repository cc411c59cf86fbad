<?xml version="1.0" encoding="UTF-8"?>
<!-- Builds nothing: it pins the jars that `crate tools install vnu` fetches. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>crate-server</groupId>
  <artifactId>vnu-worker</artifactId>
  <version>1</version>
  <dependencies>
    <!-- Without its web server, which a worker has no use for. -->
    <dependency>
      <groupId>nu.validator</groupId><artifactId>validator</artifactId><version>26.5.2</version>
      <exclusions>
        <exclusion><groupId>org.eclipse.jetty</groupId><artifactId>jetty-server</artifactId></exclusion>
        <exclusion><groupId>org.eclipse.jetty</groupId><artifactId>jetty-security</artifactId></exclusion>
        <exclusion><groupId>org.eclipse.jetty</groupId><artifactId>jetty-servlets</artifactId></exclusion>
      </exclusions>
    </dependency>
  </dependencies>
</project>
